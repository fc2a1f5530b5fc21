"""Low-rank models, started from small random factors."""

import numpy as np
from scipy.sparse import csr_array

from ..base import Array
from .model import Model, Stages
from .pieces import skewed_levels


def completion() -> Model:
    """Rank-5 factors of a 600 × 400 table of ratings, of which some 7% are seen, with a ridge."""
    rng = np.random.default_rng(9)
    users, items, rank, draws, ridge = 600, 400, 5, 18_000, 1.0
    where = skewed_levels(rng, users, draws, 0.4), skewed_levels(rng, items, draws, 0.6)
    seen = csr_array((np.ones(draws), where), shape=(users, items))
    user, item = seen.nonzero()

    def gather(x: Array) -> tuple[Array, Array]:
        factors = x.reshape(-1, rank)
        return factors.take(user, axis=0), factors.take(users + item, axis=0)

    def table(entries: Array) -> csr_array:
        return csr_array((entries, seen.indices, seen.indptr), shape=seen.shape)

    def scatter(weights: csr_array, x: Array) -> Array:
        factors = x.reshape(-1, rank)
        return np.vstack([weights @ factors[users:], weights.T @ factors[:users]]).ravel()

    truth = rng.standard_normal((users + items, rank)) * np.geomspace(1.2, 0.5, rank)
    ratings = _row_dots(*gather(truth)) + rng.normal(0, 0.3, user.size)

    def expand(x: Array) -> Stages:
        left, right = gather(x)
        errors = _row_dots(left, right) - ratings
        yield (errors @ errors + ridge * (x @ x)) / 2
        residual = table(errors)
        yield scatter(residual, x) + ridge * x

        def multiply(v: Array) -> Array:
            d_left, d_right = gather(v)
            d_residual = table(_row_dots(d_left, right) + _row_dots(left, d_right))
            return scatter(d_residual, x) + scatter(residual, v) + ridge * v

        yield multiply

    return Model(rng.normal(0, 0.1, truth.size), expand)


def tensor() -> Model:
    """A rank-6 CP decomposition of a noisy cube of side 30 whose factors are correlated."""
    rng = np.random.default_rng(10)
    side, rank, ridge = 30, 6, 0.01
    truth = rng.standard_normal((3, side, rank)) + rng.standard_normal((3, side, 1))
    cube = np.einsum("ir,jr,kr->ijk", *truth) + rng.normal(0, 0.5, (side, side, side))
    unfolded = cube.reshape(side, -1)

    def pairs(b: Array, c: Array) -> Array:
        return (b[:, None] * c).reshape(-1, rank)

    def last_two(contracted: Array, b: Array, c: Array) -> Array:
        """The gradient by b and c, from a residual that is already contracted with a."""
        slices = contracted.reshape(rank, side, side)
        return np.append(np.einsum("rjk,kr->jr", slices, c), np.einsum("rjk,jr->kr", slices, b))

    def expand(x: Array) -> Stages:
        a, b, c = x.reshape(3, side, rank)
        bc = pairs(b, c)
        errors = a @ bc.T - unfolded
        yield (np.vdot(errors, errors) + ridge * (x @ x)) / 2
        contracted = a.T @ errors
        yield np.append(errors @ bc, last_two(contracted, b, c)) + ridge * x

        def multiply(v: Array) -> Array:
            d_a, d_b, d_c = v.reshape(3, side, rank)
            d_bc = pairs(d_b, c) + pairs(b, d_c)
            d_errors = d_a @ bc.T + a @ d_bc.T
            rest = last_two(d_a.T @ errors + a.T @ d_errors, b, c) + last_two(contracted, d_b, d_c)
            return np.append(d_errors @ bc + errors @ d_bc, rest) + ridge * v

        yield multiply

    return Model(rng.normal(0, 0.3, truth.size), expand)


def _row_dots(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)
