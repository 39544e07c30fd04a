"""Cluster countries by how their fertility has moved since 1960."""

from mlgssm_stats import MLGSSM, datasets

fertility = datasets.load_fertility()  # births per woman, years by countries
results = MLGSSM(fertility, k_clusters=3, k_states=2, trend="c").fit()
print(results.summary())

for cluster, members in results.labels.groupby(results.labels):
    some = members.index[:: max(len(members) // 6, 1)][:6]
    print(f"\nCluster {cluster} has {len(members)} countries, among them:")
    print("  " + "; ".join(some))
