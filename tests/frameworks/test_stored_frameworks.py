"""Results that `trustrw.jax` and `trustrw.torch` pickled in an earlier version still open."""

import lzma
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stored.frameworks.recipes import CAP, FITS, FOLDER, rates
from stored.names import LOADER, names_in

WITHOUT_HESSIAN = ["large", "large-bounded"]  # it was already lost when they were written


@pytest.fixture(params=["second", "third", "fourth", "plain1"])
def folder(request):
    return FOLDER if request.param == "second" else FOLDER / request.param


@pytest.fixture(params=["jax", "torch"])
def load(request, folder):
    pytest.importorskip(request.param)

    def load(name):
        packed = (folder / f"{request.param}-{name}.pickle.xz").read_bytes()
        return pickle.loads(lzma.decompress(packed))

    return load


def answer(name):
    """The best w, and its variances."""
    n, bounded, _ = FITS[name]
    held = bounded & (np.log(rates(n)) > CAP)
    return np.where(held, CAP, np.log(rates(n))), np.where(held, 0, 1 / rates(n))


@pytest.mark.parametrize("name", FITS)
def test_the_parameters_keep_their_structure(load, name):
    result, (w, _) = load(name), answer(name)
    assert result.success and result.curvature_verified and "standard_errors" in repr(result)
    assert_allclose(result.x, [3, *w], rtol=1e-6)
    assert_allclose(result.params["w"], w, rtol=1e-6)
    assert float(result.params["b"]) == pytest.approx(3) and result.params["count"] == 7


@pytest.mark.parametrize("name", [name for name in FITS if name not in WITHOUT_HESSIAN])
def test_standard_errors_and_hess_inv_survive_another_pickling(load, name):
    variances = answer(name)[1]
    for result in (load(name), pickle.loads(pickle.dumps(load(name)))):
        errors = result.standard_errors()
        assert_allclose(errors["w"], np.sqrt(variances), rtol=1e-6)
        assert float(errors["b"]) == pytest.approx(0.5) and errors["count"] is None
        assert_allclose(result.hess_inv @ np.ones(len(result.x)), [0.25, *variances], rtol=1e-6)


@pytest.mark.parametrize("name", WITHOUT_HESSIAN)
def test_a_hessian_that_stayed_with_its_model_says_so(load, name):
    for result in (load(name), pickle.loads(pickle.dumps(load(name)))):
        with pytest.raises(RuntimeError, match="left behind"):
            result.standard_errors()
        with pytest.raises(RuntimeError, match="left behind"):
            result.hess_inv @ result.x


@pytest.mark.parametrize("name", FITS)
def test_a_result_is_pickled_again_as_plain_data(load, name):
    names = names_in(pickle.dumps(load(name)))
    assert {each for each in names if each.startswith(("trustrw", "jaxlib"))} == {LOADER}
