"""Opening the `standard_errors` of JAX and PyTorch from before results became plain data."""

from typing import Any

from .._interface.stored import with_variances
from .errors import StructuredErrors


class StandardErrors(StructuredErrors):
    def __setstate__(self, state: dict[str, Any]) -> None:
        """The second and third layouts hold the variances, once they have been asked for."""
        hess_inv = state["_hess_inv"]
        if (variances := state.get("_variances")) is not None:
            hess_inv = with_variances(hess_inv, variances)
        super().__init__(hess_inv, state.get("_runaway", ()), state["_layout"])
