"""trustrw.torch.minimize, judged by closed forms and by the state that it leaves a model in."""

import copy
import doctest
import io
import pickle
from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning, lsq_linear

torch = pytest.importorskip(
    "torch", reason="PyTorch is a large download, so only `make torch` installs it"
)

import trustrw.torch  # noqa: E402
from trustrw.torch import minimize  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")

SMALL, LARGE = 3, 130  # numbers of slopes that take the Hessian as a matrix, and as products
both_forms = pytest.mark.parametrize("n", [SMALL, LARGE])
FAR = {"initial_trust_radius": 100.0}  # so that some steps are rejected


class Regression:
    def __init__(self, n, dtype=torch.float64):
        torch.manual_seed(0)
        self.X, self.y = torch.randn(n + 60, n, dtype=dtype), torch.randn(n + 60, dtype=dtype)
        self.model = torch.nn.Linear(n, 1, dtype=dtype)
        self.design = np.column_stack([self.X.numpy(), np.ones(n + 60)])
        self.solution = np.linalg.lstsq(self.design, self.y.numpy(), rcond=None)[0]
        self.errors = np.sqrt(np.diag(np.linalg.inv(self.design.T @ self.design)))
        self.calls = 0

    def __call__(self):
        self.calls += 1
        return ((self.model(self.X)[:, 0] - self.y) ** 2).sum() / 2

    def fit(self, **arguments):
        return minimize(self, self.model.parameters(), **arguments)

    def state(self):
        return flat(self.model.parameters())


def flat(tensors):
    return np.concatenate([tensor.detach().numpy().ravel() for tensor in tensors])


def variable(values, dtype=torch.float64):
    return torch.tensor(values, dtype=dtype, requires_grad=True)


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


@both_forms
def test_a_regression_and_its_standard_errors(n):
    problem = Regression(n)
    addresses = [tensor.data_ptr() for tensor in problem.model.parameters()]
    result = problem.fit()
    assert result.success and result.curvature_verified
    assert (result.nhev > 0, result.nhessp > 0) == (n == SMALL, n == LARGE)
    assert_allclose(result.x, problem.solution, atol=1e-10)
    assert_array_equal(flat(result.params), result.x)
    calls, errors = problem.calls, result.standard_errors()
    assert problem.calls <= calls + 6  # the test of the Hessian against the gradient
    assert [error.shape for error in errors] == [(1, n), (1,)]
    assert_allclose(flat(errors), problem.errors, rtol=1e-9)
    assert_array_equal(problem.state(), result.x)
    assert addresses == [tensor.data_ptr() for tensor in problem.model.parameters()]


@pytest.mark.parametrize(("rows", "matrix"), [(100, True), (50_000, False)])
def test_a_middling_hessian_is_formed_only_if_the_model_is_light(rows, matrix):
    X, x = torch.tensor(np.random.default_rng(0).normal(size=(rows, 40))), variable([0.0] * 40)
    result = minimize(lambda: (X @ (x - 0.1)).cosh().sum(), x)
    assert (result.nhev > 0, result.nhessp > 0) == (matrix, not matrix)
    assert_allclose(result.params, 0.1)


def test_the_closure_runs_once_a_point_and_not_for_products():
    problem = Regression(LARGE)
    result = problem.fit(callback=lambda params: None, options={"gtol": 1e-8})
    assert problem.calls <= result.nfev + 3 < result.nhessp


@both_forms
@pytest.mark.parametrize("through_data", [False, True])
def test_standard_errors_belong_to_the_result_and_leave_a_changed_model_alone(n, through_data):
    x = variable([0.0] * n)
    result = minimize(lambda: (x.exp() - 4 * x).sum(), x)
    with torch.no_grad():
        (x.data if through_data else x).fill_(7)
    assert_allclose(result.standard_errors(), 0.5)
    assert_allclose(result.params, np.log(4))
    assert (x == 7).all()


@pytest.mark.parametrize(
    ("pack", "key"),
    [
        (list, 1),
        (iter, 1),
        (torch.nn.ParameterList, 1),
        (lambda pair: dict(zip("ab", pair, strict=True)), "b"),
        (lambda pair: zip("ab", pair, strict=True), "b"),
        (lambda pair: torch.nn.ParameterDict(zip("ab", pair, strict=True)), "b"),
    ],
)
def test_the_structure_of_params_is_kept(pack, key):
    a, b = (torch.nn.Parameter(variable(values)) for values in ([0.0, 0.0], 0.0))
    result = minimize(lambda: (a**2).sum() + 2 * (b - 3) ** 2, pack((a, b)))
    assert result.params[key].item() == b.item() == pytest.approx(3)
    assert not result.params[key].requires_grad
    assert result.standard_errors()[key].item() == pytest.approx(0.5)


def test_frozen_and_unused_parameters_are_left_alone():
    used, unused, frozen, counts = variable(0.0), variable(5.0), torch.tensor(2.0), torch.arange(2)
    result = minimize(lambda: (used - frozen) ** 2, [frozen, unused, used, counts])
    assert result.x == pytest.approx([2]) and (frozen, unused) == (2, 5)
    assert result.params[1] == 5
    assert [error is None for error in result.standard_errors()] == [True, True, False, True]


def test_a_parameter_that_comes_into_use_is_named():
    a, b = variable(0.0), variable(0.0)
    with pytest.raises(ValueError, match=r"did not use params\[1\] at the start"):
        minimize(lambda: (a - 3) ** 2 + ((b - 1) ** 2 if a > 1 else 1), [a, b])


@both_forms
def test_float32_works_at_its_own_accuracy(n):
    problem = Regression(n, torch.float32)
    result = problem.fit()
    assert result.success and result.nit < 30 and result.params[0].dtype == torch.float32
    assert_allclose(problem.state(), problem.solution, atol=1e-4)
    assert_allclose(flat(result.standard_errors()), problem.errors, rtol=1e-3)


@both_forms
def test_each_tensor_keeps_its_dtype(n):
    a, b = variable([0.0] * n), variable(0.0, torch.float32)
    result = minimize(lambda: (a - b - 1).cosh().sum() + (b - 0.1).cosh(), [a, b])
    assert result.success and [part.dtype for part in result.params] == [a.dtype, b.dtype]
    assert_allclose(flat([a, b]), [1.1] * n + [0.1], atol=1e-4)


@both_forms
@pytest.mark.parametrize("set_to_none", [False, True])
@pytest.mark.parametrize("backward", [torch.Tensor.backward, torch.autograd.backward])
def test_a_closure_written_for_lbfgs_works_and_leaves_grad_alone(n, set_to_none, backward):
    problem = Regression(n)
    problem.model.weight.grad = grad = torch.ones_like(problem.model.weight)

    def closure():
        problem.model.zero_grad(set_to_none)
        loss = problem()
        backward(loss)
        return loss

    result = minimize(closure, problem.model.parameters())
    assert_allclose(problem.state(), problem.solution, atol=1e-10)
    assert_allclose(flat(result.standard_errors()), problem.errors)
    assert problem.model.weight.grad is grad and (grad == 1).all()
    assert problem.model.bias.grad is None


@both_forms
def test_it_works_under_no_grad_and_changes_no_setting(n):
    problem = Regression(n)
    random_state = torch.get_rng_state()
    with torch.no_grad():
        assert_allclose(problem.fit().x, problem.solution, atol=1e-10)
        assert not torch.is_grad_enabled()
    assert torch.equal(torch.get_rng_state(), random_state)


@both_forms
def test_a_callback_finds_the_model_at_the_current_point_even_after_a_rejection(n):
    x, ratios = variable([0.2] * n), []

    def callback(intermediate_result):
        assert_array_equal(x.detach(), intermediate_result.x)
        assert_array_equal(intermediate_result.params, intermediate_result.x)
        ratios.append(intermediate_result.ratio)

    result = minimize(lambda: rosenbrock(x), x, callback=callback, options=FAR)
    assert result.success and min(ratios) < 0
    assert_allclose(x.detach(), 1, rtol=1e-9)


def test_a_callback_keeps_copies_and_can_stop_the_run():
    x, seen = variable([-1.2, 1.0]), []

    def callback(params):
        seen.append(params)
        if len(seen) == 8:
            raise StopIteration

    assert minimize(lambda: rosenbrock(x), x, callback=callback).status == 99
    assert torch.equal(seen[-1], x) and not torch.equal(seen[0], x)


@pytest.mark.parametrize("budget", ["maxiter", "maxfev"])
def test_a_budget_leaves_the_model_at_the_result(budget):
    for limit in range(1, 10):
        x = variable([-1.2, 1.0])
        result = minimize(lambda x=x: rosenbrock(x), x, options={budget: limit, **FAR})
        assert not result.success and rosenbrock(x).item() == result.fun
        assert_array_equal(x.detach(), result.x)


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError, ValueError])
@pytest.mark.parametrize("fatal_call", range(12))
def test_an_exception_leaves_the_model_at_the_last_accepted_point(error, fatal_call):
    def interrupted(callback):
        x, calls = variable([-1.2, 1.0]), count()

        def closure():
            if next(calls) == fatal_call:
                raise error
            return rosenbrock(x)

        with pytest.raises(error):
            minimize(closure, x, callback=callback, options=FAR)
        return x.tolist()

    accepted = [torch.tensor([-1.2, 1.0], dtype=torch.float64)]
    assert interrupted(accepted.append) == accepted[-1].tolist() == interrupted(None)


def test_a_failed_factorisation_rejects_a_step_but_raises_at_the_start():
    variance, tried = variable([[30.0]]), []

    def closure():
        tried.append(variance.item())
        return variance.sum() - 2 * torch.linalg.cholesky(variance).log().sum()

    assert minimize(closure, variance, options=FAR).success
    assert variance.item() == pytest.approx(1) and min(tried) < 0
    variance.data.fill_(-1)
    with pytest.raises(torch.linalg.LinAlgError):
        minimize(closure, variance)


@pytest.mark.parametrize(
    ("family", "best"),
    [
        (lambda x: torch.distributions.Normal(0.0, x), 0.05**0.5),
        (torch.distributions.Exponential, 5.0),
        (lambda x: torch.distributions.MultivariateNormal(x.new_zeros(2), x * torch.eye(2)), 0.05),
    ],
)
def test_a_distribution_rejects_a_step_but_raises_at_the_start(family, best):
    torch.distributions.Distribution.set_default_validate_args(True)  # torch.compile turns it off
    x, tried, sample = variable(40.0), [], torch.tensor([0.1, 0.3], dtype=torch.float64)

    def closure():
        tried.append(x.item())
        return -family(x).log_prob(sample).sum()

    assert minimize(closure, x, options=FAR).success
    assert x.item() == pytest.approx(best) and min(tried) <= 0
    x.data.fill_(-1)
    with pytest.raises(ValueError, match="to satisfy the constraint"):
        minimize(closure, x)


@pytest.mark.parametrize("outside", [np.inf, torch.tensor(np.nan)])
def test_a_constant_outside_the_domain_rejects_a_step(outside):
    x = variable(30.0)
    assert minimize(lambda: x - x.log() if x > 0 else outside, x, options=FAR).success
    assert x.item() == pytest.approx(1)


@both_forms
def test_a_loss_that_is_linear_in_some_tensors_or_all(n):
    a, b = variable([0.0] * n), variable(0.0)
    assert minimize(lambda: (a**2).sum() + b, [a, b], options={"maxiter": 3}).fun < 0
    a = variable([0.0] * n)
    assert minimize(a.sum, a).status == 4


@both_forms
def test_sparse_gradients(n):
    table = torch.nn.Embedding(n, 1, sparse=True, dtype=torch.float64)
    minimize(lambda: ((table(torch.arange(n)) - 2) ** 2).sum(), table.parameters())
    assert_allclose(table.weight.detach(), 2)


def test_a_derivative_that_cannot_be_batched():
    class Identity(torch.autograd.Function):
        @staticmethod
        def forward(context, x):
            return torch.from_numpy(x.numpy(force=True).copy())

        @staticmethod
        def backward(context, gradient):
            return Identity.apply(gradient)

    x = variable([-1.2, 1.0])
    for _ in range(2):  # the second starts at the minimum
        assert minimize(lambda: rosenbrock(Identity.apply(x)), x).curvature_verified
        assert_allclose(x.detach(), 1)


@pytest.mark.parametrize(
    "backward",
    [
        torch.autograd.function.once_differentiable(lambda context, g: g * context.x.exp()),
        lambda context, g: torch.from_numpy(
            g.numpy(force=True) * context.x.exp().numpy(force=True)
        ),
    ],
)
def test_a_backward_that_autograd_cannot_see_into_is_named(backward):
    def forward(context, x):
        context.x = x
        return x.exp()

    methods = {"forward": staticmethod(forward), "backward": staticmethod(backward)}
    exp, x = type("Exp", (torch.autograd.Function,), methods).apply, variable([1.0, 2.0])
    with pytest.warns(OptimizeWarning, match=r"wrong.*ExpBackward"):
        assert minimize(lambda: (exp(x) + x**2).sum(), x).success
    assert_allclose(x.detach().exp(), -2 * x.detach())


@pytest.mark.parametrize("start", ["random", "zero output", "all zero"])
def test_dropout_is_refused(start):
    torch.manual_seed(0)
    X = torch.randn(50, 2)
    layers = torch.nn.Linear(2, 3), torch.nn.Tanh(), torch.nn.Dropout(), torch.nn.Linear(3, 1)
    model = torch.nn.Sequential(*layers)
    for tensor in {"random": model[:0], "zero output": model[3:], "all zero": model}[
        start
    ].parameters():
        tensor.data.zero_()
    before = flat(model.parameters())

    def closure():
        return ((model(X) - X[:, :1]) ** 2).mean()

    with pytest.raises(ValueError, match=r"differs between two calls.*model\.eval\(\)"):
        minimize(closure, model.parameters(), options={"maxiter": 200})
    assert start == "all zero" or np.array_equal(flat(model.parameters()), before)
    model.eval()
    assert minimize(closure, model.parameters(), options={"maxiter": 20}).fun < 0.01


def test_a_random_batch_is_refused_but_a_new_order_of_the_whole_is_only_rounding():
    torch.manual_seed(0)
    y, mean = torch.randn(1000), variable(1.0, torch.float32)
    with pytest.raises(ValueError, match="differs between two calls"):
        minimize(lambda: ((y[torch.randperm(1000)[:500]] - mean) ** 2).mean(), mean)
    for _ in range(2):  # the second starts at the minimum
        minimize(lambda: ((y[torch.randperm(1000)] - mean) ** 2).mean(), mean)
        assert mean.item() == pytest.approx(y.mean().item(), abs=1e-5)


@dataclass(frozen=True)
class Frozen(Exception):
    code: int


@pytest.mark.parametrize("calls", [0, 4])
def test_a_frozen_exception_reaches_the_caller_as_itself(calls):
    x, made = torch.zeros(2, dtype=torch.float64, requires_grad=True), count()

    def closure():
        if next(made) >= calls:
            raise Frozen(3)
        return torch.cosh(x - 5).sum()

    with pytest.raises(Frozen) as caught:
        minimize(closure, x)
    assert caught.value.code == 3


def saved_and_loaded(result):
    torch.save(result, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=False)


@both_forms
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, saved_and_loaded, lambda result: pickle.loads(pickle.dumps(result))]
)
def test_a_result_can_be_pickled(n, clone):
    problem = Regression(n)
    loaded = clone(minimize(lambda: problem(), problem.model.parameters()))
    assert_array_equal(flat(loaded.params), problem.state())
    assert_allclose(flat(loaded.standard_errors()), problem.errors)


@both_forms
def test_bounds_on_a_regression(n):
    problem = Regression(n)

    def closure():
        assert problem.model.weight.min() >= 0 and problem.state().max() <= 0.05
        return problem()

    result = minimize(closure, problem.model.named_parameters(), bounds=({"weight": 0}, 0.05))
    box = [0] * n + [-np.inf], 0.05
    expected = lsq_linear(problem.design, problem.y.numpy(), box, method="bvls")
    assert result.success and expected.active_mask.any()
    assert_allclose(problem.state(), expected.x, atol=1e-7)
    assert_array_equal(result.active_mask, expected.active_mask)
    assert_array_equal(flat(result.standard_errors().values()) == 0, expected.active_mask != 0)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ((None, 1), [1, 1, 1]),
        ((torch.tensor(3.0), np.inf), [3, 3, 3]),
        (([None, 9, 3], [torch.tensor([1, np.inf]), None, None]), [1, 2, 3]),
        (({0: [0.5, 0]}, {0: 0.5}), [0.5, 0.5, 2]),
    ],
)
def test_bounds_as_numbers_and_as_structures_move_no_unused_tensor(bounds, expected):
    a, unused, b = variable([0.0, 0.0]), variable([-5.0, 5.0]), variable(0.0)
    result = minimize(lambda: ((a - 2) ** 2).sum() + (b - 2) ** 2, [a, unused, b], bounds=bounds)
    assert result.success and unused.tolist() == [-5, 5]
    assert_allclose(flat([a, b]), expected, atol=1e-7)


def test_bounds_hold_in_float32_from_a_start_outside():
    scale = variable(-1.0, torch.float32)

    def closure():  # raises for a scale that is not positive
        return -torch.distributions.Normal(0.0, scale).log_prob(torch.tensor(0.01))

    assert minimize(closure, scale, bounds=(0.1, None)).success and scale == 0.1


@pytest.mark.parametrize("start", [0.0, 0.8, 5.0])
def test_a_float32_closure_is_never_called_outside_the_box(start):
    x, seen = variable([start] * 2, torch.float32), []

    def closure():
        seen.extend(x.tolist())
        return ((x - torch.tensor([0, 3])) ** 2).sum()

    result = minimize(closure, x, bounds=(0.7, 1.1))
    assert result.success and result.active_mask.tolist() == [-1, 1]
    assert 0.7 <= min(seen) < 0.7 + 1e-7 and 1.1 - 2e-7 < max(seen) <= 1.1


@pytest.mark.parametrize("second", [True, False])
def test_standard_errors_are_refused_once_the_data_have_changed(second):
    problem = Regression(LARGE)
    result = problem.fit(second_derivatives=second)
    problem.X = 2 * problem.X
    with pytest.raises(RuntimeError, match="before changing the data"):
        result.standard_errors()
    problem.X = problem.X / 2
    assert_allclose(flat(result.standard_errors()), problem.errors, rtol=1e-4)
    assert_array_equal(problem.state(), result.x)


def test_changed_data_are_noticed_after_an_earlier_use_too():
    x, weights = torch.zeros(1100).double().requires_grad_(), torch.linspace(1, 2, 1100).double()
    result = minimize(lambda: weights @ torch.cosh(x - 1), x, second_derivatives=False)
    assert result.hess_inv[0, 0] == pytest.approx(1, rel=1e-4)
    weights = 4 * weights
    with pytest.raises(RuntimeError, match="before changing the data"):
        result.hess_inv[0, 0]


def test_a_small_model_keeps_its_errors_when_its_data_change():
    x, weights = torch.zeros(2).double().requires_grad_(), torch.tensor([1.0, 4.0]).double()
    result = minimize(lambda: weights @ torch.cosh(x - 1), x)
    weights = 4 * weights
    with pytest.warns(OptimizeWarning, match="have changed"):
        assert_allclose(result.standard_errors(), [1, 0.5])


X = variable([1.0, 1.0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"closure": X.sum()}, "closure must be a function"),
        ({"closure": lambda: None}, "return the loss as a tensor, got None"),
        ({"closure": lambda: X**2}, r"one number, got shape \(2,\)"),
        ({"closure": lambda: X.sum().item()}, r"no gradient.*\.item\(\)"),
        ({"closure": lambda: X.sum().detach()}, "no gradient"),
        ({"closure": lambda: X.sum().half()}, "float32 or float64, got torch.float16"),
        ({"closure": lambda: (-X).log().sum()}, "at the start, the loss is NaN"),
        ({"closure": lambda: (X - 1).sqrt().sum()}, "at x0"),
        ({"params": torch.nn.Linear(1, 1)}, r"such as model\.parameters\(\), got Linear"),
        ({"params": iter([])}, "params is empty"),
        ({"params": [{"params": [X]}]}, r"params\[0\] must be a tensor, got dict"),
        ({"params": [X, X]}, r"params\[0\] and params\[1\] are the same"),
        ({"params": [("a", X), ("a", variable(0.0))]}, "the same name"),
        ({"params": {"w": X * 2}}, r"params\['w'\] was computed from other tensors"),
        ({"params": [X.detach()]}, "requires_grad=True"),
        ({"params": [variable(0.0)]}, "uses none of params"),
        ({"params": variable(0.0, torch.bfloat16)}, "params is bfloat16"),
        ({"params": [variable(1j, torch.complex64)]}, r"params\[0\] is complex64"),
        ({"params": torch.eye(2).to_sparse().requires_grad_()}, "sparse.*as a dense tensor"),
        ({"second_derivatives": None}, "second_derivatives must be True or False"),
        ({"callback": "print"}, "callback must be callable"),
        ({"options": {"maxiter": -1}}, "maxiter"),
        ({"bounds": 0}, r"a pair \(lower, upper\)"),
        ({"bounds": ([0, 0], None)}, "an entry for each of the 1 tensors"),
        ({"bounds": ({"weight": 0}, None)}, r"names 'weight'.*named_parameters"),
        ({"bounds": (None, [torch.ones(3)])}, r"upper bound of params\[0\] .* shape \(2,\)"),
        ({"bounds": (None, [np.ma.masked_less([3, -9], 0)])}, r"params\[0\] is a masked array"),
        ({"params": [np.ma.masked_less([3.0, -9.0], 0)]}, "must be a tensor, got MaskedArray"),
        ({"bounds": (2, 1)}, r"lower bound of params\[0\] is above"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(changes, message):
    with pytest.raises(ValueError, match=message):
        minimize(**{"closure": lambda: (X**2).sum(), "params": [X]} | changes)
    assert X.tolist() == [1, 1]


def test_the_docstring_example():
    assert doctest.testmod(trustrw.torch) == (0, 4)
