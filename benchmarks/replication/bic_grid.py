"""The paper's choice of clusters and states by BIC, on its simulation.

    python benchmarks/replication/bic_grid.py [one-angle] [published] [elbow] [--maxiter 100] ...

With the default fit a grid takes minutes, since models that are too large converge slowly.
"""

import argparse
from typing import Any

from common import print_table

from mlgssm_stats import MLGSSM, datasets

# Whether a group has one angle; the clusters and states to try; the criterion.
GRIDS = {
    "one-angle": (True, range(2, 6), range(2, 5), "bic"),
    "published": (False, range(2, 6), range(2, 5), "bic"),
    "elbow": (False, range(1, 7), range(2, 3), "elbow"),
}


def select(grid: str, **options: Any) -> None:
    one_angle, k_clusters, k_states, criterion = GRIDS[grid]
    model = MLGSSM(datasets.make_rotations(one_angle=one_angle)[0])
    selection = model.select_order(k_clusters, k_states, criterion, n_jobs=1, **options)
    table, best = selection.table, selection.best
    rows = [
        {"Clusters": K}
        | {
            f"{name}, {n} states": f"{table.at[(K, n), name]:,.1f}".replace("nan", "")
            for name in ("llf", criterion)
            for n in k_states
        }
        for K in k_clusters
    ]
    choice = f"{criterion} picks {best.k_clusters} clusters and {best.k_states} states"
    print_table(f"{grid}: {choice}; {table['converged'].sum()} of {len(table)} converged", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", help=f"of {', '.join(GRIDS)}; all by default")
    parser.add_argument("--n-starts", type=int)
    parser.add_argument("--maxiter", type=int)
    args = parser.parse_args()
    if unknown := set(args.grids) - set(GRIDS):
        parser.error(f"there is no grid {', '.join(sorted(unknown))}")
    for grid in args.grids or GRIDS:
        select(grid, n_starts=args.n_starts, maxiter=args.maxiter)


if __name__ == "__main__":
    main()
