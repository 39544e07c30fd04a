"""CPU time of a fixed number of the paper's EM steps, against the length and number of series.

python benchmarks/replication/timing.py [--steps 20] [--trials 5]
"""

import argparse
import time

import numpy as np
from common import print_table

from mlgssm_stats import MLGSSM, datasets
from mlgssm_stats._data.workers import cores
from mlgssm_stats._fitting.umatani import iterate

SIZES = {
    "T": [(64, T) for T in (512, 1024, 2048, 4096)],
    "N": [(N, 1024) for N in (32, 64, 128, 256)],
}


def start(model: MLGSSM) -> np.ndarray:
    """The same start at every size: damped rotations near those of the three groups."""
    angles = np.radians([42.5, 85, 170])
    cos, sin, identity = np.cos(angles), np.sin(angles), np.tile(np.eye(2), (3, 1, 1))
    return model.pack(
        weights=np.full(3, 1 / 3),
        transition=0.95 * np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1),
        design=np.ones((3, 1, 2)),
        state_cov=0.05 * identity,
        obs_cov=np.full((3, 1, 1), 0.05),
        initial_mean=np.zeros((3, 2)),
        initial_cov=identity,
    )


def seconds(size: tuple[int, int], steps: int, seed: int) -> float:
    """Of the steps alone. A fit also checks the data, which takes longer than so few steps."""
    model = MLGSSM(datasets.make_rotations(*size, rng=seed)[0], 3, 2)
    params = np.asarray(start(model))
    with cores(1):
        began = time.process_time()
        run = iterate(model._setup.likelihood, params, steps, tolerance=0)
        spent = time.process_time() - began
    if run.iterations != steps:
        raise RuntimeError(f"The fit stopped early: {run.message}.")
    return spent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=20)
    parser.add_argument("--trials", type=int, default=5)
    args = parser.parse_args()
    seconds((32, 512), 1, 0)  # loads the compiled kernels
    for name, sizes in SIZES.items():
        times = [
            np.median([seconds(size, args.steps, seed) for seed in range(args.trials)])
            for size in sizes
        ]
        slope = np.polyfit(np.log(np.prod(sizes, axis=1)), np.log(times), 1)[0]
        rows = [
            {"N": N, "T": T, "Median CPU seconds": f"{spent:.3f}"}
            for (N, T), spent in zip(sizes, times, strict=True)
        ]
        print_table(f"{args.steps} steps against {name}: log-log slope {slope:.2f}", rows)


if __name__ == "__main__":
    main()
