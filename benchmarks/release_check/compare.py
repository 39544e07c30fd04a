"""Judge the differences between two versions' records, and print the worst."""

import difflib
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

ROUNDING = 1e-8
TOLERANCES = {
    # At a maximum the score is itself rounding error, of terms as large as the curvature.
    "score at the maximum": 1e-3,
    # These come from differences of the score, which magnify its rounding.
    "bse": 1e-4,
    "dynamics errors": 1e-4,
    # These are ends of runs, which stop within the square root of their tolerance of a maximum.
    "parametric replicates": 1e-3,
    "series replicates": 1e-3,
    "ratio": 1e-3,
    "null ratios": 1e-3,
    "maximum": 1e-6,  # how much lower a log-likelihood may end
}
POINTS = ("estimates", "perturbed")
UPDATES = ("apply", "append", "file: apply", "file: append")
RESIDUAL_TESTS = ("serial correlation", "normality", "heteroskedasticity")
TEXTS = ("summary", "warnings")
SHOWN = 25  # lines of each list


class Finding(NamedTuple):
    model: str
    section: str
    quantity: str
    size: float  # infinite where the two cannot be subtracted
    detail: str
    verdict: str  # "same", "failed", "noted", or the intended change that explains it


def is_numbers(entry):
    return isinstance(entry, dict) and "values" in entry


def is_error(entry):
    return isinstance(entry, dict) and "error" in entry


def describe(entry):
    if is_numbers(entry):
        return f"numbers of shape {entry['values'].shape}"
    return entry["error"] if is_error(entry) else entry or ""


def text_difference(old, new):
    if old == new:
        return 0.0, ""
    lines = difflib.unified_diff(old.splitlines(), new.splitlines(), n=0)
    changed = [line for line in list(lines)[2:] if line[0] in "+-"]
    first = [next((line for line in changed if line[0] == sign), "") for sign in "-+"]
    return np.inf, "  ".join(" ".join(line.split())[:150] for line in first).strip()


def difference(quantity, old, new):
    """The size of a difference, relative to each value or to the typical one, and a description."""
    if not (is_numbers(old) and is_numbers(new)):
        return text_difference(describe(old), describe(new))
    a, b = old["values"], new["values"]
    if a.shape != b.shape:
        return np.inf, f"shape {a.shape} became {b.shape}"
    if old["labels"] != new["labels"]:
        return np.inf, "the labels differ"
    finite = np.isfinite(a)
    if not np.array_equal(a[~finite], b[~finite], equal_nan=True) or np.isnan(b[finite]).any():
        return np.inf, "NaN or infinity in other places"
    a, b = a[finite], b[finite]
    if np.array_equal(a, b):
        return 0.0, ""
    if quantity == "maximum":
        sizes = np.maximum(a - b, 0)
    else:
        typical = 1.0 if quantity.startswith(("score", "posterior")) else np.median(np.abs(a))
        sizes = np.abs(a - b) / (np.abs(a) + (typical or 1.0))
    worst = sizes.argmax()
    return float(sizes[worst]), f"{a[worst]:.12g} became {b[worst]:.12g}"


def intended(section, quantity, old, new):
    """The deliberate change since the last release that explains a difference, if there is one."""
    if is_error(new.get((section, quantity))):
        return None
    summary = " ".join(describe(old.get((section, "summary"))).split())
    if quantity in ("bse", "dynamics errors") and "On the boundary" in summary:
        return "standard errors do not take a boundary as known"
    if quantity == "serial correlation" and re.search(r"No\. Series: 1 ", summary):
        return "the portmanteau statistic of one series is Ljung and Box's"
    return None


def since_first_release(case, section, quantity, old, new):
    """The same, for the changes from 0543b7e to dc3309b."""
    if section in UPDATES and quantity == "cluster notes":
        return "apply and append take their notes on clusters from the fitted data"
    if is_error(new.get((section, quantity))):
        return None
    if quantity == "padded steps":
        return "tolerance=0 does not pad the trace"
    if not case.uses("time_effects"):
        return None
    if section in UPDATES and quantity in RESIDUAL_TESTS:
        return "residual tests after apply and append take m / (m - 1) from the fitted data"
    if section not in POINTS or quantity not in ("bse", "dynamics errors", *TEXTS):
        return None
    if section == "estimates" and quantity not in TEXTS:
        size, _ = difference(quantity, old["fit", quantity], new.get((section, quantity)))
        if size > TOLERANCES[quantity]:
            return None
    return "with time effects, smooth(fit.params) has the fit's standard errors"


def may_differ(section, quantity, entry):
    """Whether a difference is worth a line, but is no failure."""
    if is_error(entry):
        return False
    if quantity == "converged":
        return entry == "True"
    if quantity == "null ratios":  # a cluster too many has several maxima, and rounding chooses
        return True
    if quantity == "simulate onwards":  # rounding chooses the signs in a factor of the last state
        return True
    return quantity in TEXTS


def is_identical(old, new):
    return difference("params", old["fit", "params"], new.get(("fit", "params")))[0] == 0


def judge(name, case, old, new, is_first_release):
    """A finding for each quantity of one model."""
    identical = is_identical(old, new)
    for key in old | new:
        section, quantity = key
        if key not in new and any(is_error(new[k]) and k not in old for k in new):
            continue  # the error that kept it from being computed is a finding of its own
        size, detail = difference(quantity, old.get(key), new.get(key))
        moved = section == "fit" and not identical and is_numbers(new.get(key))
        if moved and quantity != "maximum":
            continue
        if size <= TOLERANCES.get(quantity, ROUNDING):
            verdict = "same"
        elif reason := intended(*key, old, new) or (
            is_first_release and since_first_release(case, *key, old, new)
        ):
            verdict = reason
        elif may_differ(section, quantity, new.get(key)):
            verdict = "noted"
        else:
            verdict = "failed"
        yield Finding(name, section, quantity, size, detail, verdict)


def group_of(section):
    if section in POINTS:
        return "given"
    if section.startswith("file"):
        return "files"
    if section in UPDATES:
        return "updates"
    return "fit" if section == "fit" else "others"


def print_table(findings):
    """The worst difference of each quantity, by where it was computed."""
    groups = ("given", "fit", "files", "updates", "others")
    cells = defaultdict(lambda: defaultdict(list))
    for finding in findings:
        if finding.verdict in ("same", "failed") and finding.quantity != "warnings":
            cells[finding.quantity][group_of(finding.section)].append(finding)
    print(f"{'Worst difference':<22}" + "".join(f"{group:>10}" for group in groups) + "   limit")
    for quantity, row in cells.items():
        line = f"{'fall in llf' if quantity == 'maximum' else quantity:<22}"
        for group in groups:
            worst = max(row[group], key=lambda finding: finding.size, default=None)
            text = f"{worst.size:.0e}" if worst and worst.size else "0" if worst else ""
            line += f"{'!' * bool(worst and worst.verdict == 'failed') + text:>10}"
        print(f"{line}   {TOLERANCES.get(quantity, ROUNDING):.0e}")


def print_fits(records):
    def count(*quantities):
        return sum(
            all(old["fit", name] == new.get(("fit", name)) for name in quantities)
            for old, new in records.values()
        )

    moved = [name for name, pair in records.items() if not is_identical(*pair)]
    print(
        f"\nOf {len(records)} default fits, {len(records) - len(moved)} are bit-identical, "
        f"{count('summary')} have the same summary, and {count('warnings')} the "
        "same warnings."
    )
    changes = []
    for name in moved:
        old, new = (record.get(("fit", "maximum")) for record in records[name])
        if is_numbers(new):
            changes.append(f"{name} {new['values'] - old['values']:+.0e}")
    if changes:
        print("Change in llf of the others: " + "; ".join(changes))


def print_list(title, findings):
    """A line for each quantity of each section, with its worst case."""
    alike = defaultdict(list)
    for finding in findings:
        alike[finding.section, finding.quantity].append(finding)
    if alike:
        print(f"\n{title}")
    for (section, quantity), group in list(alike.items())[:SHOWN]:
        worst = max(group, key=lambda finding: finding.size)
        others = f" and {len(group) - 1} more" * (len(group) > 1)
        print(f"  {section}, {quantity} [{worst.model}{others}]: {worst.detail}")
    if len(alike) > SHOWN:
        print(f"  and {len(alike) - SHOWN} more")


def report(cases, records, is_first_release):
    """Print the comparison of {model: (old record, new record)}; return whether it passed."""
    findings = []
    for name, (old, new) in records.items():
        findings += judge(name, cases[name], old, new, is_first_release)
    by_verdict = defaultdict(list)
    for finding in findings:
        by_verdict[finding.verdict].append(finding)
    failed = by_verdict.pop("failed", [])
    by_verdict.pop("same", [])

    print_table(findings)
    print_fits(records)
    print_list("Different, but no failure:", by_verdict.pop("noted", []))
    for reason, group in by_verdict.items():
        print_list(f"Intended: {reason}", group)
    print_list("FAILED:", failed)
    if failed:
        print("Models that failed: " + "; ".join(dict.fromkeys(one.model for one in failed)))
    print(f"\n{len(findings)} comparisons, {len(failed)} failed.")
    return not failed
