"""statsmodels' fits. A `method` is named where the default is not SciPy's, or to pass a Hessian."""

from typing import Any

import numpy as np
import statsmodels.api as sm
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from .catching import Fit


def table(name: str) -> Any:
    return getattr(sm.datasets, name).load_pandas().data


def regression(name: str, rows: slice = slice(None)) -> tuple[Any, Any]:
    """The response, and the raw covariates with a constant."""
    data = getattr(sm.datasets, name).load_pandas()
    return data.endog.to_numpy()[rows], sm.add_constant(data.exog.to_numpy())[rows]


def visits() -> tuple[Any, Any]:
    return regression("randhie", slice(None, None, 10))


def affairs() -> tuple[Any, Any]:
    time, covariates = regression("fair")
    return time > 0, covariates


def growth(*columns: str) -> Any:
    return 100 * np.diff(np.log(table("macrodata")[list(columns)].to_numpy()), axis=0)


def sea_temperature() -> Any:
    return table("elnino").to_numpy()[-15:, 1:].ravel()


def gamma_glm() -> Any:
    return sm.GLM(*regression("scotland"), family=sm.families.Gamma(sm.families.links.Log()))


def ordered_probit() -> Any:
    votes = table("anes96")
    return OrderedModel(votes["PID"], votes[["selfLR", "age", "educ", "income"]])


def beta_regression() -> Any:
    percent, covariates = regression("scotland")
    return BetaModel(percent / 100, covariates[:, :4])


def conditional_logit() -> Any:
    trips = table("modechoice")
    return ConditionalLogit(
        trips["choice"], trips[["ttme", "invc", "invt"]], groups=trips["individual"]
    )


def mixed_model() -> Any:
    return sm.MixedLM.from_formula("invest ~ value + capital", table("grunfeld"), groups="firm")


def proportional_hazards() -> Any:
    patients = table("heart")
    return sm.PHReg(patients["survival"], patients[["age"]], status=patients["censors"])


def factor_analysis() -> Any:
    return sm.Factor(table("statecrime").to_numpy(), n_factor=2, method="ml")


def kernel_density() -> Any:
    return sm.nonparametric.KDEMultivariate(
        table("statecrime")[["poverty", "hs_grad"]], "cc", "cv_ml"
    )


def minimize_by(model: Any, method: str) -> Any:
    return model.fit(method="minimize", min_method=method, disp=0)


FITS = {
    "logit": Fit(lambda: sm.Logit(*affairs()).fit(method="bfgs", disp=0)),
    "probit": Fit(lambda: sm.Probit(*regression("spector")).fit(method="bfgs", disp=0)),
    "negative-binomial": Fit(lambda: sm.NegativeBinomial(*visits()).fit(disp=0)),
    "generalized-poisson": Fit(lambda: sm.GeneralizedPoisson(*visits()).fit(disp=0)),
    "zero-inflated-poisson": Fit(
        lambda: sm.ZeroInflatedPoisson(*visits()).fit(disp=0), preliminary=1
    ),
    "gamma-glm": Fit(lambda: gamma_glm().fit(method="lbfgs")),
    "beta-regression": Fit(lambda: beta_regression().fit(disp=0)),
    "conditional-logit": Fit(lambda: conditional_logit().fit(disp=0)),
    "mixed-linear": Fit(lambda: mixed_model().fit()),
    "proportional-hazards": Fit(lambda: proportional_hazards().fit(method="bfgs")),
    "ordered-probit": Fit(lambda: ordered_probit().fit(disp=0)),
    "arima": Fit(lambda: sm.tsa.ARIMA(table("sunspots")["SUNACTIVITY"], order=(2, 0, 1)).fit()),
    "seasonal-arima": Fit(
        lambda: sm.tsa.SARIMAX(
            sea_temperature(), order=(1, 0, 1), seasonal_order=(0, 1, 1, 12)
        ).fit(disp=0)
    ),
    "local-level": Fit(
        lambda: sm.tsa.UnobservedComponents(table("nile")["volume"], "llevel").fit(disp=0)
    ),
    "varmax": Fit(lambda: sm.tsa.VARMAX(growth("realgdp", "realcons"), order=(1, 0)).fit(disp=0)),
    "ets": Fit(lambda: ETSModel(table("nile")["volume"]).fit(disp=0)),
    "holt-winters": Fit(
        lambda: sm.tsa.ExponentialSmoothing(table("macrodata")["cpi"], trend="add").fit()
    ),
    "kernel-density": Fit(kernel_density),
    "logit-newton-cg": Fit(lambda: sm.Logit(*regression("spector")).fit(method="ncg", disp=0)),
    "poisson-trust-exact": Fit(lambda: minimize_by(sm.Poisson(*visits()), "trust-exact")),
    "multinomial-newton-cg": Fit(
        lambda: sm.MNLogit(*regression("anes96")).fit(method="ncg", disp=0)
    ),
    "probit-trust-ncg": Fit(lambda: minimize_by(sm.Probit(*affairs()), "trust-ncg")),
    "poisson-dogleg": Fit(lambda: minimize_by(sm.Poisson(*regression("cpunish")), "dogleg")),
}
