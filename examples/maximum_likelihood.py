"""Maximum likelihood with standard errors, through statsmodels.

A Poisson model of visits to a doctor, on the RAND Health Insurance Experiment's 20,190 records.
"""

import numpy as np
import statsmodels.api as sm
from scipy.optimize import minimize

from trustrw import trustrw

data = sm.datasets.randhie.load_pandas()
model = sm.Poisson(data.endog, sm.add_constant(data.exog))

fit = model.fit(method="minimize", min_method=trustrw, disp=False)
newton = model.fit(method="newton", disp=False)
print(fit.summary())
print(
    f"Largest difference from statsmodels' Newton fit: {max(abs(fit.params - newton.params)):.0e}"
)

# Without statsmodels' help, the standard errors come from the result's inverse Hessian.
result = minimize(
    lambda beta: -model.loglike(beta),
    np.zeros(len(fit.params)),
    jac=lambda beta: -model.score(beta),
    hess=lambda beta: -model.hessian(beta),
    method=trustrw,
)
standard_errors = np.sqrt(np.diag(result.hess_inv.todense()))
print("Standard errors from hess_inv:", standard_errors.round(4))
