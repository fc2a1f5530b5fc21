"""arch's volatility models. It calls SLSQP with constraints, and these fits leave them inactive."""

from typing import Any

from arch import arch_model
from arch.data import nasdaq, sp500

from .catching import Fit


def fit(index: Any, **model: Any) -> Fit:
    def run() -> None:
        returns = 100 * index.load()["Adj Close"].pct_change().dropna()
        arch_model(returns, **model).fit(disp="off")

    return Fit(run)


FITS = {
    "garch": fit(sp500),
    "egarch-t": fit(nasdaq, vol="EGARCH", o=1, dist="t"),
}
