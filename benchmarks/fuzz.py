"""Feed the package's own parsers with mangled input, and list every outcome that is a fault.

    python benchmarks/fuzz.py {times,waves,numbers,files} [--seconds 180] [--seed 0]

Input must be read rightly, or be refused by a ValueError of the package's own. The exit status is 1
if any is not. Each kind of fault is printed once, with its seed and its input.
"""

import argparse
import io
import random
import sys
import time
import traceback
import warnings
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from mlgssm_stats import MLGSSM, MLGSSMResults
from mlgssm_stats._panel import read_panel

SAVED = Path(__file__).parents[1] / "tests" / "data"
SPELLINGS = {
    "YS": ["%Y", "%Y.0", "FY%Y", "YR%Y", "%Y [YR%Y]", "%Y-%m-%d", "%d/%m/%Y"],
    "QS": ["%YQ{q}", "%Y-Q{q}", "Q{q} %Y", "%Y{q}", "%Y.{q}", "%Y-%m", "%m/%d/%Y"],
    "MS": ["%Y-%m", "%YM%m", "%b %Y", "%B-%Y", "%Y%m", "%m/%Y", "%Y %b", "%Y.%m", "%d.%m.%Y"],
    "W-MON": ["%G-W%V", "%GW%V", "%G%V", "%Y-%m-%d", "%d %b %Y"],
    "D": ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%b %d, %Y", "%d%b%Y", "%Y%j"],
    "h": ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M+02:00", "%d/%m/%Y %I:%M %p"],
}
NUMBERS = [
    "{}",
    "{:.2f}",
    "{:e}",
    "{:+.1f}",
    "{:,.2f}",
    "{:_.0f}",
    "({:.1f})",
    "{:.1f}%",
    " {:.3G} ",
]
WAVES = ["Month {}", "{} years", "T{}", "w-{}", "Visit {0} (Day {0})", "{0}-{0}", "Baseline", "{}m"]
PIECES = [
    *"0123456789", *"0123456789", *"-+/.,:_ eEqQmMwWtTzZ%()'\t\n\0", "99", "0000", "9" * 20,
    "9" * 400, "inf", "nan", "NaT", "now", "jan", " UTC", " pm", "+99:99", "e999", "\N{MINUS SIGN}",
    "\xa0", "\ufeff", "\u0663", "\uff12", "\xb2", "\u0130", "\u017f", "\ud800",
]  # fmt: skip


class Misread(Exception):
    pass


def mangled(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice([*PIECES, *[""] * 9]) + text[at + rng.choice([0, 1, 1, 3]) :]
    return text


def times(rng, log):
    """The labels that were left alone must keep their order, and their distances."""
    freq = rng.choice(list(SPELLINGS))
    spelling, first = rng.choice(SPELLINGS[freq]), f"{rng.randint(1900, 2050)}-{rng.randint(1, 12)}"
    dates = pd.date_range(first, periods=rng.choice([3, 5, 14, 40]), freq=freq)
    labels = [date.strftime(spelling.format(q=date.quarter)) for date in dates]
    is_kept = np.ones(len(labels), dtype=bool)
    if (choice := rng.random()) < 0.3:  # the same change in every label
        seed, is_kept[:] = rng.random(), False
        labels = [mangled(label, random.Random(seed)) for label in labels]
    elif choice < 0.9:
        is_kept[at := rng.randrange(len(labels))] = False
        labels[at] = mangled(labels[at], rng)
    log(labels)
    order = rng.sample(range(len(labels)), len(labels))
    panel = read_panel(pd.Series(order, pd.Index(labels, dtype=object)[order], dtype=float))
    str(panel.index.calendar)
    periods = np.argsort(panel.arrays.endog[:, 0])[: len(labels)]
    steps = np.diff(periods[is_kept]) / np.diff(np.flatnonzero(is_kept))
    if len(steps) and (steps.min() <= 0 or (is_kept.all() and steps.max() != 1)):
        raise Misread(f"{spelling} as {panel.index.calendar.spacing}")


def waves(rng, log):
    names = [rng.choice(WAVES[: rng.randint(1, 8)]).format(rng.randint(-2, 30)) for _ in range(5)]
    names = list(dict.fromkeys(mangled(one, rng) if rng.random() < 0.4 else one for one in names))
    log(names)
    categories = pd.Index(names, dtype=object)
    index = pd.CategoricalIndex(categories, categories, ordered=True)
    read_panel(pd.Series(np.arange(len(names)), index, dtype=float))


def numbers(rng, log):
    """A cell that is accepted must be what Python makes of it, or be reported as missing."""
    text = rng.choice(NUMBERS).format(rng.gauss(0, 10 ** rng.randint(-3, 7)))
    log(text := mangled(text, rng) if rng.random() < 0.8 else text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = read_panel(pd.Series(["1", text, 2.5], dtype=object)).arrays.endog[1, 0]
    if not (caught if np.isnan(found) else found == float(text.replace("\N{MINUS SIGN}", "-"))):
        raise Misread(f"as {found}")


@cache
def saved_files():
    """Those of each format as they were written, and as they are written now, with summaries."""
    found = []
    values = np.random.default_rng(0).normal(size=(8, 30)) + np.arange(30) % 2 * 4
    fresh = MLGSSM(pd.DataFrame(values).add_prefix("s"), 2, 1, trend="c").fit()
    for path in [None, *sorted(SAVED.glob("*.pickle"))]:
        results = fresh if path is None else MLGSSMResults.load(path)
        results.save(file := io.BytesIO())
        found.append((file.getvalue(), str(results.summary())))
        found += [(path.read_bytes(), None)] if path else []
    return found


def files(rng, log):
    """An old file has no checksum for its single numbers, so it need only load or be refused."""
    content, summary = rng.choice(saved_files())
    for _ in range(rng.choice([1, 1, 1, 3])):
        at = rng.randrange(len(content))
        flipped = bytes([content[at] ^ 1 << rng.randrange(8)])
        new, length = rng.choice([(flipped, 1), (flipped, 1), (rng.randbytes(2), 2), (b"", 3)])
        log(content[max(at - 30, 0) : at + 10])
        content = content[:at] + new + content[at + length :]
    results = MLGSSMResults.load(io.BytesIO(content))
    if summary is not None and str(results.summary()) != summary:
        raise Misread("another summary")


def outcome(target, seed, log):
    try:
        target(random.Random(seed), log)
    except Misread as error:
        return f"misread {error}"
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = [frame for frame in frames if "mlgssm_stats" in frame.filename] or frames
        if isinstance(error, ValueError) and ours[-1].line.startswith("raise"):
            return "refused"
        return f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}"
    return "read"


def main():
    targets = {target.__name__: target for target in (times, waves, numbers, files)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("target", choices=targets)
    parser.add_argument("--seconds", type=float, default=180)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    counts, seed, end = Counter(), arguments.seed, time.monotonic() + arguments.seconds
    while time.monotonic() < end:
        inputs = []
        found = outcome(targets[arguments.target], seed, inputs.append)
        if found not in ("read", "refused", *counts):
            print(f"{found}, seed {seed}: {ascii(inputs)[:400]}", flush=True)
        counts[found] += 1
        seed += 1
    print(dict(counts))
    sys.exit(bool(set(counts) - {"read", "refused"}))


if __name__ == "__main__":
    main()
