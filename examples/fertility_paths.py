"""Grouped fixed effects: which countries share a path of fertility, and does 1960 predict it?"""

import numpy as np

from mlgssm_stats import MLGSSM, datasets

fertility = datasets.load_fertility().dropna(axis=1)
change = 100 * np.log(fertility).diff(5).loc[1965::5]  # per cent in five years
start = fertility.loc[1960].rename("fertility_1960").to_frame()

model = MLGSSM(change, k_clusters=3, k_states=1, time_effects="cluster", exog_membership=start)
results = model.fit()
print(results.summary())

print("\nEach cluster's mean change:")
print(results.time_effects.round(1))
print("\nThe effect of one more birth per woman in 1960 on the chance of each cluster:")
print(results.get_margeff().round(3))
