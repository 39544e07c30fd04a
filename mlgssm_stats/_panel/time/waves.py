"""Check the order and the spacing of named waves against the numbers in their names.

Each category of an ordered categorical is one period. The names may show that this is wrong.
"""

from __future__ import annotations

import os.path
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..messages import show, warn

_DAYS = {
    "sec|second": 1 / 86_400, "min|minute": 1 / 1440, "h|hr|hour": 1 / 24, "d|day": 1,
    "w|wk|week": 7, "m|mo|mon|mth|month": 30.44, "quarter": 91.31, "y|yr|year": 365.25,
}  # fmt: skip
_UNIT = f"(?:{'|'.join(_DAYS)})s?"
_NUMBER = r"(?:(?<![0-9])-)?[0-9]{1,9}(?:\.[0-9]+)?"
_DURATION = re.compile(
    rf"({_NUMBER})[ _-]?({_UNIT})(?![a-z0-9])|(?<![a-z0-9])({_UNIT})[ _.]?({_NUMBER})"
)
_BASELINE = re.compile(r"bl|base ?line")
_CLOCK = re.compile(r"[0-9] ?[ap]\.?m\b")
_YEAR = re.compile(r"(?<![0-9])(?:19|20)[0-9]{2}(?![0-9])")
_STAGES = (
    "screening|baseline|pre|pretest|before",
    "mid|midline|during",
    "endline|post|posttest|after",
)
_LETTERED = re.compile(r"[a-z]?|[ivx]+")  # for these, alphabetical order is the true order
_FIRST_YEAR = 1000  # a larger count does not start from the baseline
_EVEN = 0.2  # relative; four weeks pass for a month, and day 1 for day 0
_FEWEST_BY_NAME = 4  # fewer names are too often in alphabetical order by chance
_REORDER = "If that is not their order, use cat.reorder_categories."


class _Wave(NamedTuple):
    position: int
    numbers: tuple[float, ...]  # in days, if the name has a unit of time


def check_waves(categories: pd.Index) -> None:
    """Warn if the names of ordered time categories suggest a wrong order or uneven spacing."""
    names = [str(label).strip().lower() for label in categories]
    if any(map(_CLOCK.search, names)):
        return
    groups = _comparable_groups(names)
    for group in [*groups, *_by_year_and_stage(names)]:
        # The first of several numbers need not lead, as in "Q4 FY19". Only text order is suspect.
        if len(group[-1].numbers) > 1 and names != sorted(names):
            continue
        falls = [b.numbers < a.numbers for a, b in zip(group, group[1:], strict=False)]
        # A count may run down, as in "3 weeks before", but not to the baseline.
        is_countdown = (
            all(falls) and group in groups and not _BASELINE.fullmatch(names[group[-1].position])
        )
        if any(falls) and not is_countdown:
            early, late = (show(categories[group[falls.index(True) + i].position]) for i in (0, 1))
            warn(f"Among the categories of time, {early} comes before {late}. {_REORDER}")
            return
    if not groups and _are_alphabetical(names) and not re.fullmatch(_STAGES[0], names[0]):
        first, second = (show(label) for label in categories[:2])
        warn(
            f"The categories of time are in the order of the alphabet: {first}, {second} and so "
            f"on. {_REORDER} If it is, number the waves to silence this."
        )
    for group in groups:
        if uneven := _uneven_steps(group):
            a, b, c = (show(categories[wave.position]) for wave in uneven)
            warn(
                f"Each category of time is one period, but {a}, {b} and {c} are not evenly spaced. "
                "Trends and dynamics then count waves, and not time. To count time, map each "
                "category to its time as a number, and pass that column as time=, with "
                "continuous_time=True. If waves are meant, pass their cat.codes to silence this."
            )
            return


def _comparable_groups(names: list[str]) -> list[list[_Wave]]:
    """Group the wave names that differ only in numbers and units, and so can be compared."""
    numbered = [name for name in names if re.search("[0-9]", name)]
    if all(re.search("-[0-9]", name) for name in numbered):  # a hyphen, as in "wave-1"
        names = [re.sub("(?<=[a-z])-(?=[0-9])", " ", name) for name in names]
    groups: dict[tuple[bool, str], list[_Wave]] = defaultdict(list)
    for position, name in enumerate(names):
        if len(durations := _DURATION.findall(name)) == 1:
            number, unit = durations[0][0] or durations[0][3], durations[0][1] or durations[0][2]
            days = next(size for units, size in _DAYS.items() if re.fullmatch(f"({units})s?", unit))
            rest = _DURATION.sub("", name)
            if not re.search("[0-9]", rest) and abs(float(number)) < _FIRST_YEAR:
                groups[True, rest.strip(" _-")].append(_Wave(position, (float(number) * days,)))
                continue
        if numbers := tuple(map(float, re.findall(_NUMBER, name))):
            groups[False, re.sub(_NUMBER, "", name)].append(_Wave(position, numbers))
    baseline = [_Wave(at, (0.0,)) for at, name in enumerate(names) if _BASELINE.fullmatch(name)]
    return [
        sorted(group + baseline[:1] * (is_timed and group[0].numbers > (0,)))
        for (is_timed, _), group in groups.items()
    ]


def _by_year_and_stage(names: list[str]) -> list[list[_Wave]]:
    """Return the waves that name a year, and those that name a stage such as "pre" or "post"."""
    years = [(at, _YEAR.search(name)) for at, name in enumerate(names)]
    by_year = [_Wave(at, (float(year[0]),)) for at, year in years if year]
    by_stage = [
        _Wave(at, (stage,))
        for at, name in enumerate(names)
        for stage, words in enumerate(_STAGES)
        if re.fullmatch(words, name)
    ]
    return [group for group in (by_year, by_stage) if group]


def _uneven_steps(group: list[_Wave]) -> list[_Wave]:
    """Return three successive waves that are unevenly spaced, or an empty list."""
    if len(group) < 3 or len({len(wave.numbers) for wave in group}) > 1:
        return []
    # Of several numbers, as in "visit 2 (week 4)" or "5-9", each that always moves must be even.
    for column in np.array([wave.numbers for wave in group]).T:
        steps = np.diff(column) / np.diff([wave.position for wave in group])
        differs = ~np.isclose(steps[1:], steps[:-1], rtol=_EVEN, atol=0)
        if ((steps > 0).all() or (steps < 0).all()) and differs.any():
            return group[int(differs.argmax()) :][:3]
    return []


def _are_alphabetical(names: list[str]) -> bool:
    """Return whether wave names are in alphabetical order, other than as letters or numerals."""
    stem = re.match(r"(.*[ _-])?", os.path.commonprefix(names))
    ends = [name[stem.end() if stem else 0 :] for name in names]
    is_sorted = len(names) >= _FEWEST_BY_NAME and names == sorted(names)
    return is_sorted and not all(map(_LETTERED.fullmatch, ends))
