"""The paper's simulation, 60 series of 1,000 periods: confusion matrices and estimated angles.

python benchmarks/replication/simulation.py [--seeds 10]
"""

import argparse
import time

import numpy as np
import pandas as pd
from common import fit, mean_sd, print_table, simulation, span

from mlgssm_stats import MLGSSM

RANGES = np.array([[40, 45], [80, 90], [160, 180]])  # of each group's angles, in degrees


def run(method: str, seed: int) -> dict:
    panel = simulation(seed)
    began = time.process_time()
    options = panel.umatani if method == "umatani" else {}
    results = fit(MLGSSM(panel.data, 3, 2), seed, **options)
    seconds = time.process_time() - began
    # Eigenvalues do not depend on the basis of the states. Clusters are numbered by their angle.
    roots = np.linalg.eigvals(results.matrices.transition)
    angles = np.degrees(np.abs(np.angle(roots))).max(axis=1)
    confusion = np.zeros((3, 3), dtype=int)
    np.add.at(confusion, (panel.groups, angles.argsort().argsort()[results.labels]), 1)
    return {
        "similarity": panel.similarity(results.labels),
        "confusion": confusion,
        "angles": np.sort(angles),
        "llf": results.llf,
        "converged": results.mle_retvals["converged"],
        "seconds": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="panels to draw")
    seeds = range(parser.parse_args().seeds)
    fits, groups = [], []
    for method in ("em", "umatani"):
        runs = pd.DataFrame([run(method, seed) for seed in seeds])
        angles, confusion = np.stack(runs["angles"]), runs["confusion"].sum()
        fits.append(
            {
                "Method": method,
                "Similarity": mean_sd(runs["similarity"]),
                "Perfect": (runs["similarity"] == 1).sum(),
                "Converged": runs["converged"].sum(),
                "Mean llf": f"{runs['llf'].mean():,.0f}",
                "Median CPU seconds": f"{runs['seconds'].median():.1f}",
            }
        )
        groups += [
            {"Method": method, "True angles": f"{low} to {high}"}
            | {f"Cluster {k}": count for k, count in enumerate(confusion[group])}
            | {
                "Estimated angle": span(angles[:, group]),
                "In range": ((low <= angles[:, group]) & (angles[:, group] <= high)).sum(),
            }
            for group, (low, high) in enumerate(RANGES)
        ]
    print_table(f"Fits to {len(seeds)} panels", fits)
    print_table("Series by group and cluster, over all panels, and angles in degrees", groups)


if __name__ == "__main__":
    main()
