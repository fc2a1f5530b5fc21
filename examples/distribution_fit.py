"""A Student's t distribution by `scipy.stats.fit`, which gives bounds but no gradient."""

from functools import partial

from scipy import stats
from scipy.optimize import differential_evolution, minimize

from trustrw import trustrw

sample = stats.t.rvs(df=4, loc=10, scale=2, size=1000, random_state=0)
bounds = {"df": (1, 100), "loc": (-100, 100), "scale": (0.01, 100)}
guess = {"df": 10, "loc": 0, "scale": 1}  # without one, stats.fit passes no x0

fit = stats.fit(stats.t, sample, bounds, guess=guess, optimizer=partial(minimize, method=trustrw))
default = stats.fit(stats.t, sample, bounds, optimizer=partial(differential_evolution, seed=0))
for name, found in (("trustrw", fit), ("differential evolution", default)):
    df, loc, scale = found.params
    print(f"{name}: loss {found.nllf():.10f} at {df = :.4f}, {loc = :.4f}, {scale = :.4f}")
