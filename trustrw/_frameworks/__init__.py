"""What lies behind `trustrw.jax` and `trustrw.torch`."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needs(framework: str) -> Iterator[None]:
    """Say how to get a framework that is missing. One that is broken keeps its own error."""
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name != framework:
            raise
        raise ModuleNotFoundError(
            f"trustrw.{framework} needs {framework}, which is not installed. Run "
            f"`pip install {framework}`, or install trustrw with its extra [{framework}].",
            name=framework,
        ) from None
