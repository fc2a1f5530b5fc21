"""Matrices, learned metrics and boxes as the plain data that a pickle holds."""

from typing import Any

import numpy as np
from scipy import sparse

from .._metric.seed import Seed
from .._problem.box import Box, Space


def curvature_fields(curvature: Any) -> Any:
    """An array and None stand for themselves. A sparse matrix and a `Seed` are dicts of arrays."""
    if isinstance(curvature, Seed):
        return curvature._asdict()
    if sparse.issparse(curvature):
        rows = curvature.tocsr()
        return {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr}
    return curvature


def curvature_from(fields: Any) -> Any:
    if not isinstance(fields, dict):
        return fields
    if "steps" in fields:
        return Seed(**fields)
    n = len(fields["indptr"]) - 1
    return sparse.csr_array((fields["data"], fields["indices"], fields["indptr"]), shape=(n, n))


def box_fields(box: Space) -> tuple[Any, Any]:
    """Two arrays, or −∞ and ∞ if there is no bound."""
    return box.lower, box.upper


def box_from(fields: tuple[Any, Any]) -> Space:
    return Box(*fields) if np.ndim(fields[0]) else Space()
