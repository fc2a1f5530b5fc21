"""Models with something unobserved: group effects, memberships, or a coupling."""

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.spatial.distance import cdist
from scipy.special import expit

from ..base import Array
from .model import Model, Stages
from .pieces import correlated, indicators, raw, skewed_levels, softmax, softmax_change
from .regressions import bernoulli


def multilevel() -> Model:
    """The posterior mode of a logistic model with crossed random effects, from zero.

    Subjects have an intercept and a slope, and items an intercept. The effects u of each of these
    three kinds are σz, with standard normal priors on z and on log σ, the last three variables.
    """
    rng = np.random.default_rng(6)
    rows, subjects, items, fixed = 15_000, 500, 200, 8
    data, subject = correlated(rng, rows, fixed - 1), skewed_levels(rng, subjects, rows, 0.5)
    blocks = [
        indicators(subject, subjects),
        indicators(subject, subjects, data[:, 0]),
        indicators(skewed_levels(rng, items, rows, 0.5), items),
    ]
    groups, kind = csr_array(hstack(blocks)), np.repeat([0, 1, 2], [subjects, subjects, items])
    truth = rng.normal(0, np.array([1.0, 0.5, 0.8])[kind])
    outcomes = rng.binomial(1, expit(data @ rng.normal(0, 0.4, fixed - 1) + groups @ truth))
    design, by_group = raw(rng, data, decades=1), groups.T

    def expand(x: Array) -> Stages:
        z, spreads = x[fixed:-3], np.exp(x[-3:])[kind]
        effects = spreads * z
        loss = bernoulli(design @ x[:fixed] + groups @ effects, outcomes)
        yield next(loss) + x[fixed:] @ x[fixed:] / 2
        slopes = next(loss)
        pulls = by_group @ slopes
        by_spread = np.bincount(kind, pulls * effects) + x[-3:]
        yield np.concatenate([slopes @ design, spreads * pulls + z, by_spread])
        weights = next(loss)

        def multiply(v: Array) -> Array:
            d_z, d_logs = v[fixed:-3], v[-3:][kind]
            d_effects = spreads * d_z + effects * d_logs
            d_slopes = weights * (design @ v[:fixed] + groups @ d_effects)
            d_pulls = by_group @ d_slopes
            by_z = spreads * (d_pulls + pulls * d_logs) + d_z
            by_spread = np.bincount(kind, d_pulls * effects + pulls * d_effects) + v[-3:]
            return np.concatenate([d_slopes @ design, by_z, by_spread])

        yield multiply

    return Model(np.zeros(fixed + kind.size + 3), expand)


def mixture() -> Model:
    """Six overlapping Gaussians with diagonal covariances, started at random data points.

    A component's row holds its weight's logit, its means, and its log standard deviations.
    """
    rng = np.random.default_rng(8)
    rows, components, dimension = 3000, 6, 5
    least_scatter = 0.1  # keeps a component from collapsing on one point
    member = skewed_levels(rng, components, rows, 0.7)
    centres = rng.normal(0, 1.5, (components, dimension))
    data = rng.normal(centres[member], rng.uniform(0.5, 1.5, centres.shape)[member])
    powers = np.column_stack([np.ones(rows), data, data**2])
    cuts = [1, 1 + dimension]

    def expand(x: Array) -> Stages:
        logits, means, logs = np.hsplit(x.reshape(components, -1), cuts)
        precisions = np.exp(-2 * logs)
        constants = logits - np.sum(logs + precisions * means**2 / 2, axis=1, keepdims=True)
        natural = np.hstack([constants, precisions * means, -precisions / 2])
        densities, shares = softmax(natural @ powers.T)
        normaliser, weights = softmax(logits)
        yield rows * normaliser[0] - densities.sum() + least_scatter * precisions.sum() / 2
        sizes, sums, squares = np.hsplit(shares @ powers, cuts)
        gaps = sizes * means - sums
        scatter = squares - means * (sums - gaps) + least_scatter
        parts = rows * weights - sizes, precisions * gaps, sizes - precisions * scatter
        yield np.hstack(parts).ravel()

        def multiply(v: Array) -> Array:
            d_logits, d_means, d_logs = np.hsplit(v.reshape(components, -1), cuts)
            d_precisions = -2 * precisions * d_logs
            d_terms = d_logs + d_precisions * means**2 / 2 + precisions * means * d_means
            d_constants = d_logits - d_terms.sum(axis=1, keepdims=True)
            d_linear = d_precisions * means + precisions * d_means
            d_scores = np.hstack([d_constants, d_linear, -d_precisions / 2]) @ powers.T
            d_sizes, d_sums, d_squares = np.hsplit(softmax_change(shares, d_scores) @ powers, cuts)
            d_gaps = d_sizes * means + sizes * d_means - d_sums
            d_scatter = d_squares - d_means * (sums - gaps) - means * (d_sums - d_gaps)
            parts = (
                rows * softmax_change(weights, d_logits) - d_sizes,
                d_precisions * gaps + precisions * d_gaps,
                d_sizes - d_precisions * scatter - precisions * d_scatter,
            )
            return np.hstack(parts).ravel()

        yield multiply

    spreads = np.tile(np.log(data.std(axis=0)), (components, 1))
    start = np.column_stack([np.zeros(components), rng.choice(data, components, False), spreads])
    return Model(start.ravel(), expand)


def transport() -> Model:
    """The semi-dual of entropic optimal transport between two clouds in the plane, from zero.

    Adding a constant to the potentials changes nothing, so the Hessian is singular.
    """
    rng = np.random.default_rng(14)
    targets, sources, temperature = 500, 400, 0.005
    clouds = rng.normal(0, 1, (targets, 2)), rng.normal([1, 0], [0.5, 1.5], (sources, 2))
    costs = cdist(*clouds, "sqeuclidean")
    costs /= costs.mean()
    demands = rng.dirichlet(np.full(targets, 2.0))

    def expand(x: Array) -> Stages:
        normalisers, shares = softmax((x[:, None] - costs) / temperature)
        yield temperature * normalisers.mean() - demands @ x
        received = shares.mean(axis=1)
        yield received - demands
        yield lambda v: (received * v - shares @ (v @ shares) / sources) / temperature

    return Model(np.zeros(targets), expand)
