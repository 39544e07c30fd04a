"""Follow the first remedy again and again, from the plain model of each real panel.

    python benchmarks/remedies.py DATA

A diagnosis without a remedy is passed over. It fails if a chain has over six steps, or a repeat.
"""

import argparse
import sys
import warnings

from real_panels import plain_models

MOST_STEPS = 6


def follow(model):
    """The diagnoses whose remedies were applied, and the last results."""
    results, steps = model.fit(), []
    while len(steps) < 2 * MOST_STEPS:
        first = next((one for one in results.diagnoses if one.remedy), None)
        if first is None:
            break
        steps.append(first)
        results = first.apply()
    return steps, results


def report(name, model):
    steps, results = follow(model)
    print(f"{name}: {len(steps)} steps")
    for step in steps:
        print(f"  {step.name}: {step.remedy}")
    print("  left without a remedy:", [one.name for one in results.diagnoses], flush=True)
    return len(steps) <= MOST_STEPS and len({step.remedy for step in steps}) == len(steps)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data")
    warnings.simplefilter("ignore")
    passed = [report(*item) for item in plain_models(parser.parse_args().data).items()]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
