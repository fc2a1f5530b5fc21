"""A pickled result is plain data, which names one loader."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stored.names import LOADER, names_in
from stored.recipes import EVERY_FIT, bowl, bowl_der, later_results, rosen

from trustrw import trustrw
from trustrw._pickles import VERSION, load


def ours(value):
    return {name for name in names_in(pickle.dumps(value)) if name.startswith("trustrw")}


@pytest.mark.parametrize("name", EVERY_FIT)
def test_a_fit_names_only_the_loader(name):
    n, given = EVERY_FIT[name]
    options = {"subproblem": "rw", "maxiter": 2} if "large" in name else {}
    result = trustrw(**{"fun": rosen, "x0": np.full(n, 1.1)} | given | options)
    assert ours(result) == {LOADER}
    assert not [each for each in names_in(pickle.dumps(result.hess_inv)) if "sparse" in each]


def test_so_do_intervals_multiples_and_runs_that_were_cut_short():
    for name, value in later_results().items():
        assert ours(value) == {LOADER}, name


@pytest.mark.parametrize(("version", "kind"), [(VERSION + 1, "hess_inv"), (VERSION, "contours")])
def test_a_later_version_is_refused_in_so_many_words(version, kind):
    with pytest.raises(pickle.UnpicklingError, match="later version of trustrw"):
        load(version, kind, {})


class Estimator:
    def fun(self, x):
        return bowl(x)

    def fit(self):
        self.result = trustrw(self.fun, np.zeros(1001), jac=bowl_der)
        return self


def test_a_model_that_holds_its_own_large_result_can_be_pickled():
    model, v = Estimator().fit(), np.ones(1001)
    assert_allclose(pickle.loads(pickle.dumps(model)).result.hess_inv @ v, v / 2, rtol=1e-5)


def test_a_result_is_stored_though_its_functions_now_fail():
    data = {"centre": 1.0}
    result = trustrw(
        lambda x: np.cosh(x - data["centre"]).sum(),
        np.zeros(30),
        jac=lambda x: np.sinh(x - data["centre"]),
    )
    data.clear()
    stored = pickle.loads(pickle.dumps(result))
    assert_allclose(stored.x, 1)
    with pytest.raises(RuntimeError, match="lost in pickling"):
        stored.standard_errors()
