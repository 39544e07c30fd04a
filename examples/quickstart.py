"""When did the world's countries have their demographic transition?"""

from mlgssm_stats import MLGSSM, datasets

# Births per woman in every fifth year, years by countries.
fertility = datasets.load_fertility().loc[::5].dropna(axis="columns", how="all")

model = MLGSSM(
    fertility,
    k_clusters=3,
    k_states=2,  # A country drifts slowly away from its cluster's path and back.
    initialization="stationary",
    time_effects="cluster",  # Each cluster has a path of its own.
    series_scale="random",  # Some countries stray further than others.
)
results = model.fit()
print(results.summary())

print("\nBirths per woman on each cluster's mean path:")
print(results.mean_paths()["mean"].unstack().round(1).to_string())
