"""Clubs of countries by the mean growth of their fertility from 1960 to 1990, and nothing else."""

import numpy as np

from mlgssm_stats import MLGSSM, datasets

# Percent a year, from each fifth year to the next.
fertility = datasets.load_fertility().iloc[:31:5].dropna(axis="columns")
growth = 100 * np.log(fertility).diff().dropna() / 5

# Left to differ in everything, the clusters would also sort the countries by their volatility.
results = MLGSSM(growth, 2, k_states=0, trend="c", shared="dynamics").fit()
print(results.summary())
print("\nMean growth of each club's members:")
print(growth.mean().groupby(results.labels).agg(["size", "mean", "min", "max"]).round(2))

print("\nLasting shocks can pass for clubs. Are any left if all countries share an AR(1)?")
model = MLGSSM(growth, trend="c", initialization="stationary", shared="dynamics")
print(model.select_order(k_clusters=[1, 2, 3], k_states=[0, 1], n_starts=4).summary())
