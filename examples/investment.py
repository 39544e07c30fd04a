"""Does investment respond to market value alike in all of Grunfeld's firms?"""

from functools import partial

import numpy as np  # noqa: F401 (the formula uses it)
from statsmodels.datasets import grunfeld
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM

firms = grunfeld.load_pandas().data
model = MLGSSM.from_formula(
    "np.log(invest) ~ np.log(value) + np.log(capital)",
    firms,
    groups="firm",
    time="year",
    component=partial(SARIMAX, order=(1, 0, 0)),
)
results = model.fit()
print(results.summary())
print(results.posterior.round(3))

print("\nIs the elasticity to market value the same in both clusters?")
print(results.t_test("beta.np.log(value)[0] = beta.np.log(value)[1]"))

print("\nEleven firms are few, so check the errors by simulation:")
print(results.bootstrap(49).summary())
