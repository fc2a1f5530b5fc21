"""scikit-learn's fits. Covariates are standardised, as its guide advises."""

from collections.abc import Callable
from typing import Any

from sklearn import datasets, linear_model
from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.neighbors import NeighborhoodComponentsAnalysis
from sklearn.preprocessing import scale

from .catching import Fit


def fit(estimator: Any, load: Callable[..., Any], rows: slice = slice(None)) -> Fit:
    def run() -> None:
        covariates, response = load(return_X_y=True)
        estimator.fit(scale(covariates[rows]), response[rows])

    return Fit(run)


FITS = {
    "logistic": fit(linear_model.LogisticRegression(), datasets.load_breast_cancer),
    "softmax-digits": fit(linear_model.LogisticRegression(), datasets.load_digits),
    "softmax-wine": fit(linear_model.LogisticRegression(), datasets.load_wine),
    "poisson-regressor": fit(linear_model.PoissonRegressor(), datasets.load_diabetes),
    "huber": fit(linear_model.HuberRegressor(), datasets.load_diabetes),
    "tweedie-regressor": fit(linear_model.TweedieRegressor(power=1.5), datasets.load_diabetes),
    "positive-ridge": fit(linear_model.Ridge(positive=True), datasets.load_diabetes),
    "gaussian-process": fit(
        GaussianProcessRegressor(1.0 * RBF([1.0] * 10) + WhiteKernel(), normalize_y=True),
        datasets.load_diabetes,
        slice(100),
    ),
    "gaussian-classifier": fit(
        GaussianProcessClassifier(1.0 * RBF()), datasets.load_iris, slice(50, None)
    ),
    "neighbourhood-components": fit(
        NeighborhoodComponentsAnalysis(2, random_state=0), datasets.load_iris
    ),
}
