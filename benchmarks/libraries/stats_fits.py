"""`scipy.stats` ships no samples, so its distributions are fitted to those of statsmodels."""

from typing import Any

from scipy import stats

from .catching import Fit
from .statsmodels_fits import table


def fit(distribution: Any, data: str, column: str, **fixed: float) -> Fit:
    return Fit(lambda: distribution.fit(table(data)[column].to_numpy(), **fixed))


FITS = {
    "student-t": fit(stats.t, "macrodata", "infl"),
    "weibull": fit(stats.weibull_min, "strikes", "duration", floc=0),
    "extreme-value": fit(stats.genextreme, "elnino", "MAR"),
    "johnson-su": fit(stats.johnsonsu, "engel", "income"),
    "chi-squared": fit(stats.chi2, "statecrime", "murder", floc=0, fscale=1),
}
