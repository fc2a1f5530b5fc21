import sys, types
from time import monotonic
from scipy.optimize import OptimizeResult
from ._arrays import as_point
from ._loop import Run
from ._objective import Objective
from ._options import parse_options
from ._second_order import HessianSource
from .subproblem.workspace import Workspace
WS = dict(orthogonal_entries=100000, miss_probability=1e-3)
def trustrw(fun, x0, args=(), jac=None, hess=None, hessp=None, bounds=None, constraints=(), callback=None, **given):
    x0 = as_point(x0, "x0")
    o = parse_options(given, len(x0))
    w = Workspace(len(x0), o.memory, monotonic() + o.time_limit, **WS)
    obj = Objective(fun, jac, args, x0, w)
    src = HessianSource(obj, hess, hessp)
    run = Run(src, o, obj.point(x0, obj.value(x0)))
    st = run.run((lambda r: print(r.nit, "%.10e %.2e rad %.2e len %.2e rho %.3f"%(r.point.f, r.point.grad_norm, r.radius, r.step_length, r.ratio), r.case, w.products, w.factorisations, r.progress.idle)) if o.disp else None)
    return OptimizeResult(x=run.point.x, fun=run.point.f, jac=run.point.grad, status=int(st), success=st == 0, message=run.message, nit=run.nit, nfev=obj.nfev, njev=obj.njev, nhev=src.nhev, nhessp=w.products, nfactor=w.factorisations)
def make_callable(name): pass
