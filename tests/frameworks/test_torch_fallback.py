"""PyTorch models whose second derivatives are missing, NaN or wrong, and some that only look so."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning

torch = pytest.importorskip(
    "torch", reason="PyTorch is a large download, so only `make torch` installs it"
)

from trustrw.torch import minimize  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")
both_forms = pytest.mark.parametrize("n", [2, 130])


def variable(values, dtype=torch.float64):
    return torch.tensor(values, dtype=dtype, requires_grad=True)


def fit_with_one_warning(cause, *arguments, **keywords):
    with pytest.warns(OptimizeWarning, match=cause) as warned:
        result = minimize(*arguments, **keywords)
    assert len(warned) == 1
    assert not result.curvature_verified and "hess" not in result
    return result


class Cosh(torch.autograd.Function):
    """Autograd takes the stored slope for a constant, and so sees no curvature."""

    @staticmethod
    def forward(context, x):
        context.slope = x.sinh()
        return x.cosh()

    @staticmethod
    def backward(context, cotangent):
        return cotangent * context.slope


class Bowl:
    """Its minimum is at 3, with curvature 2 + `share`. Autograd misses the share beyond `edge`."""

    def __init__(self, n, share=1.0, edge=-np.inf, dtype=torch.float64):
        self.x, self.share, self.edge, self.calls = variable([0.0] * n, dtype), share, edge, 0

    def __call__(self):
        self.calls += 1
        gap = self.x - 3
        cosh = torch.where(self.x > self.edge, Cosh.apply(gap), gap.cosh())
        return (gap**2 + self.share * cosh).sum()


@both_forms
@pytest.mark.parametrize("edge", [-np.inf, 2.9])
@pytest.mark.parametrize(("share", "dtype"), [(0.01, torch.float64), (0.5, torch.float32)])
def test_curvature_that_autograd_misses_is_found_at_the_start_or_the_end(n, edge, share, dtype):
    bowl, steps = Bowl(n, share, edge, dtype), []
    result = fit_with_one_warning(
        "wrong.*CoshBackward",
        bowl,
        bowl.x,
        callback=lambda intermediate_result: steps.append(intermediate_result.nit),
        options={"return_all": True},
    )
    assert result.success and steps == list(range(1, result.nit + 1))
    assert len(result.allvecs) == result.nit + 1 and result.nhev + result.nhessp > 0
    assert_allclose(result.x, 3, rtol=1e-3)
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert_allclose(each.standard_errors(), (2 + share) ** -0.5, rtol=share / 50)
    assert_array_equal(bowl.x.detach(), result.params)


def test_a_start_at_the_minimum_is_checked():
    bowl = Bowl(2)
    bowl.x.data.fill_(3)
    result = fit_with_one_warning("wrong", bowl, bowl.x)
    assert_allclose(result.standard_errors(), 3**-0.5, rtol=1e-5)


def test_a_small_error_along_a_soft_direction_is_found():
    x = variable([1.0, 2.0])
    result = fit_with_one_warning(
        "wrong", lambda: 1e6 * x.sum() ** 2 + (x**2 / 2 + Cosh.apply(x)).sum(), x
    )
    expected = np.linalg.inv(2e6 + 2 * np.eye(2))
    assert_allclose(result.hess_inv.todense(), expected, rtol=1e-3)


def test_weight_norm_has_the_standard_errors_of_its_formula():
    torch.manual_seed(0)
    X, y = torch.randn(30, 2, dtype=torch.float64), torch.randn(30, dtype=torch.float64)
    layer = torch.nn.Linear(2, 1, bias=False, dtype=torch.float64)
    layer.weight.data.fill_(0.5)
    length, direction = torch.nn.utils.parametrizations.weight_norm(layer).parameters()

    def loss(weight, length, direction):
        penalty = 9 * ((length - 2) ** 2).sum() + 9 * ((direction - 1) ** 2).sum()
        return ((X @ (weight - 1) - y) ** 2).sum() + penalty

    result = fit_with_one_warning(
        "wrong.*WeightNorm", lambda: loss(layer.weight[0], length, direction), [length, direction]
    )
    hessian = torch.autograd.functional.hessian(
        lambda x: loss(x[0] * x[1:] / x[1:].norm(), x[0], x[1:]), torch.tensor(result.x)
    )
    assert result.success
    assert_allclose(result.hess_inv.todense(), hessian.inverse(), rtol=1e-4, atol=1e-8)


def by_cdist(x):
    return torch.cdist(x[None], torch.zeros_like(x)[None] - 1).sum() ** 2 - 2 * x.sum()


def compiled(x):
    return torch.compile(lambda x: (x.square() * 1.0).sum(), backend="aot_eager")(x)


@both_forms
@pytest.mark.parametrize(
    ("square", "cause"),
    [
        (lambda x: x.norm() ** 2, "NaN or infinite"),
        (by_cdist, "cannot differentiate.*cdist"),
        (compiled, "(?i)compile"),
    ],
)
def test_a_square_without_second_derivatives(n, square, cause):
    x = variable([0.0] * n)
    result = fit_with_one_warning(cause, lambda: square(x) + ((x - 4) ** 2).sum(), x)
    assert result.success
    assert_allclose(x.detach(), 2, rtol=1e-6)
    assert_allclose(result.standard_errors(), 0.5, rtol=1e-4)


def test_a_solver_that_needs_a_matrix_falls_back_too():
    x, options = variable([0.0, 0.0]), {"subproblem": "more-sorensen"}
    result = fit_with_one_warning("NaN", lambda: x.norm() ** 2 - 2 * x.sum(), x, options=options)
    assert_allclose(result.x, 1, rtol=1e-6)


@both_forms
def test_the_gradient_alone_records_no_second_graph(n):
    bowl, recording = Bowl(n), []
    bowl.x.register_hook(lambda gradient: recording.append(gradient.requires_grad))
    result = minimize(bowl, bowl.x, second_derivatives=False)
    assert result.success and result.nhev == result.nhessp == 0 and set(recording) == {False}
    assert_allclose(result.standard_errors(), 3**-0.5, rtol=1e-5)
    assert_array_equal(bowl.x.detach(), result.x)


def stop(params):
    raise StopIteration


@both_forms
@pytest.mark.parametrize("fault", ["none", "wrong", "missing"])
@pytest.mark.parametrize(
    "ending",
    [{"options": {"maxfev": limit}} for limit in (1, 2, 3, 5, 8, 13, 21, 34)]
    + [{"options": {"maxiter": limit}} for limit in (0, 1, 2)]
    + [{"options": {"time_limit": 1e-9}}, {"callback": stop}],
)
def test_an_early_end_keeps_its_budget_and_has_a_true_hess_inv(n, fault, ending):
    bowl, options = Bowl(n, edge=-np.inf if fault == "wrong" else np.inf), ending.get("options", {})

    def closure():
        return bowl() + (by_cdist(bowl.x) - (bowl.x**2).sum() if fault == "missing" else 0)

    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", OptimizeWarning)
        result = minimize(closure, bowl.x, **ending)
    assert len(warned) <= (fault != "none")
    assert result.nfev <= options.get("maxfev", np.inf) and bowl.calls <= result.nfev + 4
    assert result.nit <= options.get("maxiter", np.inf)
    assert_allclose(result.standard_errors(), (2 + np.cosh(result.x - 3)) ** -0.5, rtol=1e-4)
    assert_array_equal(bowl.x.detach(), result.x)


@both_forms
def test_the_check_stays_inside_a_narrow_box(n):
    bowl = Bowl(n, dtype=torch.float32)

    def closure():
        assert 2.99 <= bowl.x.min().item() <= bowl.x.max().item() <= 3.01
        return bowl()

    assert fit_with_one_warning("wrong", closure, bowl.x, bounds=(2.99, 3.01)).success


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    "kink", [lambda x: x.abs() ** 2, lambda x: x.relu() ** 2, lambda x: x.clamp(min=0) ** 2]
)
def test_a_kink_at_the_start_raises_no_alarm(kink, dtype):
    x = variable([0.0] * 3, dtype)
    assert minimize(lambda: (kink(x) + (x - 2) ** 2).sum(), x).curvature_verified
    assert_allclose(x.detach(), 1, rtol=1e-4)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(("rows", "width"), [(50, 3), (2000, 3), (2000, 30)])
def test_a_relu_network_raises_no_alarm(rows, width, dtype):
    torch.manual_seed(rows + width)
    X = torch.randn(rows, 4, dtype=dtype)
    layers = torch.nn.Linear(4, width), torch.nn.ReLU(), torch.nn.Linear(width, 1)
    model = torch.nn.Sequential(*layers).to(dtype)

    def closure():
        return ((model(X) - X[:, :1] * X[:, 1:2]) ** 2).mean()

    before = closure().item()
    assert minimize(closure, model.parameters(), options={"maxiter": 15}).fun < 0.9 * before
