"""The paper's choice of clusters and states by BIC, on its simulation.

python benchmarks/replication/bic_grid.py
"""

import argparse

from common import print_table

from mlgssm_stats import MLGSSM, datasets


def select(title: str, one_angle: bool, k_clusters: range, k_states: range, criterion: str) -> None:
    data, _ = datasets.make_rotations(one_angle=one_angle)
    selection = MLGSSM(data).select_order(k_clusters, k_states, criterion, n_jobs=1, disp=False)
    table, best = selection.table, selection.best
    rows = [
        {"k_clusters": K}
        | {
            f"{name}, {n} states": f"{table.at[(K, n), name]:,.1f}"
            for name in ("llf", criterion)
            for n in k_states
        }
        for K in k_clusters
    ]
    print_table(
        f"{title}: {criterion} picks {best.k_clusters} clusters, {best.k_states} states", rows
    )
    print(f"\nNot converged: {table.index[~table['converged']].tolist()}")


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    select("One angle a group", True, range(2, 6), range(2, 5), "bic")
    select("As published", False, range(2, 6), range(2, 5), "bic")
    select("As published", False, range(1, 7), range(2, 3), "elbow")


if __name__ == "__main__":
    main()
