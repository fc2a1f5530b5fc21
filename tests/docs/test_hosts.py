"""The statsmodels recipes, run as docs/hosts.md has them, against the library's default fits."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

from trustrw import trustrw

pytest.importorskip("statsmodels")

import statsmodels.api as sm
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete.conditional_models import ConditionalPoisson
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFPoisson
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from benchmarks.libraries import statsmodels_fits as fits

pytestmark = pytest.mark.filterwarnings(
    "ignore:::statsmodels",
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning",
    "ignore:Maximum number of iterations",
)

PAGE = (Path(__file__).parents[2] / "docs" / "hosts.md").read_text("utf-8")
RECIPES = dict(re.findall(r"^### ([^\n]*).*?```python\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE))
NILE = fits.table("nile")["volume"].to_numpy()
VISITS = fits.visits()[0], fits.visits()[1][:, :4]


class OwnPoisson(GenericLikelihoodModel):
    def loglikeobs(self, params):
        return stats.poisson.logpmf(self.endog, np.exp(self.exog @ params))


def conditional_poisson():
    return ConditionalPoisson(VISITS[0], VISITS[1][:, 1:], groups=np.arange(len(VISITS[0])) // 50)


def random_slope():
    firms = fits.table("grunfeld").eval("capital = capital / 1000")
    return sm.MixedLM.from_formula("invest ~ capital", firms, re_formula="~capital", groups="firm")


MODELS = {
    "Most likelihoods": {
        "Logit": lambda: sm.Logit(*fits.regression("spector")),
        "Probit": lambda: sm.Probit(*fits.regression("spector")),
        "MNLogit": lambda: sm.MNLogit(*fits.regression("anes96")),
        "Poisson": lambda: sm.Poisson(*VISITS),
        "NegativeBinomialP": lambda: sm.NegativeBinomialP(*VISITS),
        "GeneralizedPoisson": lambda: sm.GeneralizedPoisson(*VISITS),
        "TruncatedLFPoisson": lambda: TruncatedLFPoisson(*VISITS),
        "HurdleCountModel": lambda: HurdleCountModel(*VISITS),
        "gamma GLM": fits.gamma_glm,
        "binomial GLM": lambda: sm.GLM(*fits.regression("star98"), family=sm.families.Binomial()),
        "OrderedModel": fits.ordered_probit,
        "BetaModel": fits.beta_regression,
        "PHReg": fits.proportional_hazards,
        "GenericLikelihoodModel": lambda: OwnPoisson(*VISITS),
    },
    "Negative binomial and zero-inflated counts": {
        "NegativeBinomial": lambda: sm.NegativeBinomial(*VISITS),
        "ZeroInflatedPoisson": lambda: sm.ZeroInflatedPoisson(*VISITS),
        "ZeroInflatedNegativeBinomialP": lambda: sm.ZeroInflatedNegativeBinomialP(*VISITS),
    },
    "State space and Markov switching": {
        "SARIMAX": lambda: sm.tsa.SARIMAX(NILE, order=(1, 1, 1)),
        "ARIMA": lambda: sm.tsa.ARIMA(NILE, order=(1, 0, 1)),
        "UnobservedComponents": lambda: sm.tsa.UnobservedComponents(NILE, "llevel"),
        "VARMAX": lambda: sm.tsa.VARMAX(fits.growth("realgdp", "realcons")),
        "DynamicFactor": lambda: sm.tsa.DynamicFactor(
            fits.growth("realgdp", "realcons", "realdpi"), k_factors=1, factor_order=1
        ),
        "ExponentialSmoothing": lambda: sm.tsa.statespace.ExponentialSmoothing(NILE),
        "MarkovRegression": lambda: sm.tsa.MarkovRegression(fits.growth("realgdp"), 2),
    },
    "ETS": {
        "level": lambda: ETSModel(NILE),
        "damped trend": lambda: ETSModel(
            fits.table("macrodata")["cpi"], error="mul", trend="add", damped_trend=True
        ),
    },
    "Conditional models": {
        "ConditionalLogit": fits.conditional_logit,
        "ConditionalPoisson": conditional_poisson,
    },
    "Mixed models": {"random intercept": fits.mixed_model, "random slope": random_slope},
}


def follow(recipe, model):
    """The recipe's fit, and the result of each call of trustrw. A Hessian passed must be right."""
    results = []

    def watched(fun, x0, **arguments):
        result = trustrw(fun, x0, **arguments)
        if arguments.get("hess"):
            assert hessian_error(result.x, **arguments) < 1e-2
        results.append(result)
        return result

    names = {"model": model, "trustrw": watched, "minimize": minimize, "ARIMA": sm.tsa.ARIMA}
    exec(RECIPES[recipe], names)
    return names["fit"], results


def hessian_error(x, jac, hess, args, **_):
    """Against differences of the gradient, in the scale where the diagonal is 1."""
    differenced = approx_fprime(x, jac, args=args, centered=True)
    scale = np.sqrt(np.diag(differenced))
    return abs((hess(x, *args) - differenced) / np.outer(scale, scale)).max()


@pytest.mark.parametrize(("recipe", "name"), [(r, name) for r in MODELS for name in MODELS[r]])
def test_a_recipe_reaches_the_default_fit(recipe, name):
    build = MODELS[recipe][name]
    (fit, results), default = follow(recipe, build()), build().fit()
    assert results and all(result.success for result in results)
    assert fit.llf >= default.llf - 1e-9 * abs(default.llf)
    if "start_params" in RECIPES[recipe]:
        assert fit.llf == pytest.approx(-results[0].fun, rel=1e-9)


def test_the_bounds_hold():
    fit, (result,) = follow("Bounds", sm.Poisson(*VISITS))
    score = fit.model.score(fit.params)
    held = fit.params == 0
    assert result.success and held.any() and (fit.params >= 0).all() and (score[held] < 0).all()
    np.testing.assert_allclose(score[~held], 0, atol=1e-4)


def test_every_recipe_is_run():
    assert set(RECIPES) == {*MODELS, "Bounds"}
