"""The maxima at which default fits end, over seeds, on panels whose likelihoods have many.

    python benchmarks/seeds.py PAPER LABELLED [--seeds 20]

PAPER is the folder of replication/real_panels.py, and LABELLED that of accuracy.py.
"""

import argparse
from collections import Counter
from pathlib import Path

from accuracy import load, recipe
from replication.common import fit, population

from mlgssm_stats import MLGSSM, datasets


def models(paper, labelled):
    states = population(paper)
    yield "Population", MLGSSM(states.data, states.k_clusters, states.k_states)
    for name in ("Trace", "SyntheticControl"):
        panel, classes = load(labelled, name)
        yield name, MLGSSM(panel, classes.nunique(), **recipe(panel, "plain"))
    yield "Fertility", MLGSSM(datasets.load_fertility(), 3, 2, trend="c")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("paper", type=Path)
    parser.add_argument("labelled", type=Path)
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    print("| Panel | `llf`, and how many seeds end there |\n|---|---|")
    for name, model in models(arguments.paper, arguments.labelled):
        ends = Counter(round(fit(model, seed).llf, 1) for seed in range(arguments.seeds))
        listed = (f"{llf:,.1f} ({count})" for llf, count in sorted(ends.items(), reverse=True))
        print(f"| {name} | {'; '.join(listed)} |", flush=True)


if __name__ == "__main__":
    main()
