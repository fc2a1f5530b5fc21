"""The classes and functions that a pickle names."""

import pickle
from io import BytesIO

LOADER = "trustrw._pickles.load"


def names_in(stored):
    names = set()

    class Recording(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recording(BytesIO(stored)).load()
    return names
