"""Parse time labels in any spelling as numbers, periods, dates or durations."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..axis import as_index
from ..messages import show

FIRST_YEAR, LAST_YEAR = 1700, 2200  # whole numbers in this range may be years
EPOCH_YEAR = 1970  # pandas numbers periods from its start
MONTHS_IN_YEAR = 12

_LARGEST_TIME = 2**62  # so that the difference of two times fits in 64 bits
_SAMPLED_LABELS = 100  # enough to tell times from names, without parsing a long axis
# Eight-digit numbers are dates if more than this share parse; the others are then mistyped.
_SHARE_OF_DATES = 0.9
# A year and a part of it in one number: the year's multiplier, the frequency, the parts in a year.
_PACKED = ((10, "Q", 4), (100, "M", MONTHS_IN_YEAR), (100, "W", 53), (1000, "D", 366))

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = "|".join(_MONTHS)
_YEAR = r"(?P<year>\d{4})"
_NUMBER = r"(?:yr|fy ?(?=\d{4}$))?([-+]?\d+(?:\.\d*)?)(?: \[yr\d{4}\])?"
_PERIODS = [
    ("Q", rf"{_YEAR}[-:/ ]?q(?P<part>[1-4])"),
    ("Q", rf"q(?P<part>[1-4])[-:/ ]?{_YEAR}"),
    ("M", rf"{_YEAR}(?:[-: ]?m|[-/])(?P<part>0?[1-9]|1[0-2])"),
    ("M", rf"(?P<part>0?[1-9]|1[0-2])[-/]{_YEAR}"),
    ("M", rf"(?P<part>{_MONTH})[a-z]*[-.,/ ]*{_YEAR}"),
    ("M", rf"{_YEAR}[-/ ]?(?P<part>{_MONTH})[a-z]*"),
    ("W", rf"{_YEAR}[- ]?w(?P<part>\d\d?)"),
]
_LONGEST_SPAN = 10  # years
_SPAN_OF_YEARS = r"(?:fy ?)?(\d{4}) ?[-/\N{EN DASH}] ?(\d\d|\d{4})"
_ISO = r"\d{4}[-/.]\d\d?[-/.]\d\d?([t ].*)?"
_DAY_MONTH = r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4})((?:[t ].*)?)"
_WORDED = rf"(\d\d?[-. ]*({_MONTH})[a-z]*|({_MONTH})[a-z]*[-. ]*\d\d?(?!\d))[-.,/ ]*\d{{4}}( .*)?"
_ZONE = r"(?<=\d\d:\d\d)((?::[\d.]+)?)\s*(Z|[-+]\d\d:?\d\d|[-+]\d\d)$"
_MIXED_ZONES = "Some times have an offset from UTC and some have none. Give all or none."


def are_years(times: pd.Index) -> bool:
    return times.dtype.kind in "iu" and times.min() >= FIRST_YEAR and times.max() <= LAST_YEAR


def look_like_times(labels: pd.Index) -> bool:
    """Return whether labels are years, dates or periods, as opposed to names or counters."""
    try:
        if labels.dtype.kind == "O" and len(labels) > 2 * _SAMPLED_LABELS:
            labels = labels[:: len(labels) // _SAMPLED_LABELS]
        times = read_times(labels.dropna(), packed=False)[0]
    except (ValueError, TypeError):
        return False
    return are_years(times) or isinstance(times, (pd.DatetimeIndex, pd.PeriodIndex))


def are_readable(labels: pd.Index) -> bool:
    try:
        read_times(labels.unique())
    except ValueError:
        return False
    return True


def read_times(labels: pd.Index, packed: bool = True) -> list[pd.Index]:
    """Parse time labels into a list of one index, or of two if day and month are ambiguous.

    With `packed`, numbers such as 199004 and 19900430 are months and dates.
    """
    labels = as_index(labels)
    if len(labels) == 0:
        raise ValueError("There are no times to read.")
    if labels.hasnans:
        raise ValueError("A time is missing. Fill it in or drop its row.")
    if isinstance(labels, pd.PeriodIndex) and labels.freqstr == "B":
        return [pd.DatetimeIndex(labels.astype(str))]
    if isinstance(labels, (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)):
        return [labels]
    if isinstance(labels, pd.IntervalIndex):
        return read_times(labels.left, packed)
    if labels.dtype.kind in "iuf":
        return [_from_numbers(labels.to_numpy(dtype=labels.dtype.kind + "8"), packed)]
    cells = labels.tolist()
    if all(isinstance(cell, (dt.date, np.datetime64)) for cell in cells):
        try:
            return [pd.DatetimeIndex(cells)]
        except (ValueError, TypeError):
            pass  # offsets from UTC that change with the season are settled as text
    for cls, index in ((pd.Period, pd.PeriodIndex), (dt.timedelta, pd.TimedeltaIndex)):
        if all(isinstance(cell, cls) for cell in cells):
            return [index(cells)]
    if all(isinstance(cell, dt.time) and cell.tzinfo is None for cell in cells):
        return [pd.to_timedelta([str(cell) for cell in cells])]
    texts = [_as_text(cell) for cell in cells]
    years = _spans_of_years(texts, may_be_months=packed)
    return _from_text(texts, packed) if years is None else [years]


def _as_text(cell: object) -> str:
    """Return a label as stripped text, with bytes decoded and all digits in ASCII."""
    # FITS, netCDF and SAS files hold text as bytes.
    text = (cell.decode("latin-1") if isinstance(cell, bytes) else str(cell)).strip()
    if text.isascii():
        return text
    if re.search("[\ud800-\udfff]", text):  # what is left of a wrong encoding
        raise _unreadable(text)
    return re.sub(r"\d", lambda digit: str(int(digit[0])), text)


def _spans_of_years(texts: list[str], may_be_months: bool) -> pd.Index | None:
    """Return the first years of equally long spans such as "2003/04", or None for other labels."""
    years, lengths = [], set()
    for text in texts:
        if not (match := re.fullmatch(_SPAN_OF_YEARS, text.lower())):
            return None
        years.append(int(match[1]))
        lengths.add((int(match[2]) - years[-1]) % 10 ** len(match[2]))
    if len(lengths) > 1 or not 0 < min(lengths) <= _LONGEST_SPAN:
        return None
    is_alone = len(set(years)) == 1 and _spelling(texts[0])[0] == "M"  # it could be April
    return None if is_alone and may_be_months else pd.Index(years)


def _from_numbers(numbers: np.ndarray, packed: bool) -> pd.Index:
    """Parse numeric times. With `packed`, 199004 is read as a month and 19900430 as a date."""
    if not (np.abs(numbers) < _LARGEST_TIME).all():
        raise ValueError(
            f"{show(numbers[np.argmax(np.abs(numbers))])} cannot be a time. Correct it."
        )
    if (numbers % 1 != 0).any():
        if packed:
            _refuse_year_dot_month(numbers)
        return pd.Index(numbers)
    whole = numbers.astype(np.int64)
    if not packed:
        return pd.Index(whole)
    for multiplier, freq, parts in _PACKED:
        year, part = np.divmod(whole, multiplier)
        if are_years(pd.Index(year)) and part.min() >= 1 and part.max() <= parts:
            # Unless both the year and its part move, only months are likelier than a plain count.
            both_move = np.ptp(year) > 0 and np.ptp(part) > 0
            if freq == "M" or (freq == "Q" and both_move):
                return periods_of_year(year, part, freq)
            if both_move and freq == "D":
                raise ValueError(
                    f"Times such as {whole[np.argmax(part)]} seem to join a year and its day. "
                    "Convert them with pd.to_datetime(times.astype(int).astype(str), "
                    'format="%Y%j"). If they are plain numbers, give their step as freq=.'
                )
            if both_move:
                raise ValueError(
                    f"Times such as {whole[np.argmax(part)]} seem to join a year and a week or "
                    'month. Write them as "2020-W05" or "2020-05", or convert them to dates. '
                    "If they are plain numbers, give their step as freq=."
                )
    if are_years(pd.Index(whole // 10_000)):
        dates = pd.to_datetime(whole.astype(str), format="%Y%m%d", errors="coerce")
        if dates.notna().mean() > _SHARE_OF_DATES:
            return _require_parsed(dates, whole.tolist())
    return pd.Index(whole)


def _refuse_year_dot_month(numbers: np.ndarray) -> None:
    """Refuse 1990.01 to 1990.12, and 1990.1 to 1990.4, which are not evenly spaced as numbers."""
    year, part = np.divmod(np.round(numbers * 100), 100)
    quarters = np.isin(part, [10, 20, 30, 40]).all()
    months = part.min() >= 1 and part.max() <= MONTHS_IN_YEAR
    if are_years(pd.Index(year.astype(np.int64))) and np.ptp(year) > 0 and (quarters or months):
        raise ValueError(
            f"Times such as {numbers[0]} seem to join a year and a month or quarter. Write them "
            'as "1990-01" or "1990Q1".'
        )


def periods_of_year(year: np.ndarray, part: np.ndarray, freq: str) -> pd.PeriodIndex:
    """Return the periods given by years and by quarters, months or ISO weeks counted from 1."""
    if freq == "W":
        mondays = [_monday(*pair) for pair in zip(year, part, strict=True)]
        return pd.DatetimeIndex(mondays).to_period("W")
    parts_in_year = 4 if freq == "Q" else MONTHS_IN_YEAR
    ordinals = (year - EPOCH_YEAR) * parts_in_year + part - 1
    return pd.PeriodIndex.from_ordinals(ordinals, freq=freq)


def _monday(year: int, week: int) -> dt.date:
    try:
        return dt.date.fromisocalendar(year, week, 1)
    except ValueError as error:
        raise ValueError(
            f"The year {year} has no ISO week {week}. If weeks are counted in another way, give "
            "the date on which each starts."
        ) from error


def _spelling(text: str) -> tuple[str, tuple[str, ...]]:
    """Classify the format of a time label, and return its kind and the fields that matched."""
    text = text.lower()
    if match := re.fullmatch(_NUMBER, text):
        return "number", match.groups()
    if re.fullmatch(_ISO, text):
        return "iso", ()
    if match := re.fullmatch(_DAY_MONTH, text):
        return "day and month", match.groups()
    for freq, pattern in _PERIODS:
        if match := re.fullmatch(pattern, text):
            return freq, (match["year"], match["part"])
    if re.fullmatch(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d", text):
        return "span", ()
    if re.fullmatch(_WORDED, text):
        return "worded", ()
    return "unknown", ()


def _from_text(texts: list[str], packed: bool) -> list[pd.Index]:
    """Parse text labels that share one format, giving two indexes if day and month are unclear."""
    kinds = []
    fields = []
    for text in texts:
        kind, matched = _spelling(text)
        if kind == "unknown":
            raise _unreadable(text)
        kinds.append(kind)
        fields.append(matched)
        if kind != kinds[0]:
            raise ValueError(
                f"The times are spelled in more than one way: {show(texts[0])} and {show(text)}. "
                "Keep the rows of one frequency, in one spelling."
            )
    if kind == "number":
        digits = np.array([number for (number,) in fields], dtype=object)
        return [_from_numbers(pd.to_numeric(digits), packed)]
    if kind == "span":
        return [_weeks(texts)]
    if kind == "day and month":
        return _day_and_month(fields, texts)
    if kind in ("iso", "worded"):
        return [_require_parsed(_dates(texts, "ISO8601" if kind == "iso" else "mixed"), texts)]
    years = [int(year) for year, _ in fields]
    parts = [_MONTHS.index(part) + 1 if part in _MONTHS else int(part) for _, part in fields]
    return [periods_of_year(np.array(years), np.array(parts), kind)]


def _weeks(texts: list[str]) -> pd.PeriodIndex:
    """Parse weeks as pandas writes them: the first day, a slash, and the last day."""
    ends = _require_parsed(_dates([text.partition("/")[2] for text in texts], "ISO8601"), texts)
    weeks = ends.to_period("W-" + ends[0].day_name()[:3].upper())
    for text, week in zip(texts, weeks.astype(str), strict=True):
        if text != week:
            raise _unreadable(text)
    return weeks


def _dates(texts: list[str], spelling: str) -> pd.DatetimeIndex:
    """Parse text as dates, allowing for offsets from UTC that change with the season."""
    text = pd.Index(texts, dtype=object).str.upper()
    zones = {match[2] if (match := re.search(_ZONE, cell)) else None for cell in text}
    if len(zones) == 1:
        return _in_one_zone(text, spelling)
    if None in zones:
        raise ValueError(_MIXED_ZONES)
    # The offset changes with the season. Days follow the local clock; shorter steps follow UTC.
    local = _in_one_zone(text.str.replace(_ZONE, r"\1", regex=True), spelling)
    if (local - local.normalize()).nunique() == 1:
        return local
    return pd.to_datetime(text, format=spelling, errors="coerce", utc=True)


def _in_one_zone(text: pd.Index, spelling: str) -> pd.DatetimeIndex:
    try:
        return pd.DatetimeIndex(pd.to_datetime(text, format=spelling, errors="coerce"))
    except ValueError as error:  # some have a zone in another spelling, such as UTC
        raise ValueError(_MIXED_ZONES) from error


def _day_and_month(parts: list[tuple[str, ...]], texts: list[str]) -> list[pd.Index]:
    """Parse dates such as 03/04/2020 as day-first, as month-first, or as both if both fit."""
    day_first = _dates([f"{y}-{b:0>2}-{a:0>2}{rest}" for a, b, y, rest in parts], "mixed")
    month_first = _dates([f"{y}-{a:0>2}-{b:0>2}{rest}" for a, b, y, rest in parts], "mixed")
    first = np.array([int(part[0]) for part in parts])
    second = np.array([int(part[1]) for part in parts])
    first_is_day = first.max() > MONTHS_IN_YEAR
    second_is_day = second.max() > MONTHS_IN_YEAR
    if first_is_day and second_is_day:
        raise ValueError(
            f"The day comes first in {show(texts[first.argmax()])} but second in "
            f"{show(texts[second.argmax()])}. Write all dates one way."
        )
    if first_is_day or (first == second).all():
        return [_require_parsed(day_first, texts)]
    if second_is_day:
        return [_require_parsed(month_first, texts)]
    return [_require_parsed(day_first, texts), _require_parsed(month_first, texts)]


def _require_parsed(dates: pd.DatetimeIndex, labels: Sequence[object]) -> pd.DatetimeIndex:
    """Return parsed dates, after raising an error for any label that failed to parse."""
    if dates.hasnans:
        raise _unreadable(labels[dates.isna().argmax()])
    return dates


def _unreadable(label: object) -> ValueError:
    return ValueError(
        f"{show(label)} cannot be read as a time. Times are numbers, dates, periods, or text "
        'such as "1998Q1", "1982-04" and "2000-01-31", with the year in four digits. Convert '
        "another spelling with pd.to_datetime(..., format=...), or drop the row if it is a title "
        "or a note. Waves that have names need an order: number them, or use "
        "pd.Categorical(..., categories=[...], ordered=True). If this is the name of a series, "
        "note that a wide table has a row a period (.T turns it), and that long data need "
        "groups= and time=."
    )


def ambiguous(labels: pd.Index, readings: list[pd.Index]) -> ValueError:
    """Return the error for a date whose day and month could be either way round."""
    label = labels[np.argmax(readings[0] != readings[1])]
    parts = re.match(r"\d+(\D+)\d+(\D+)\d+(.*)", str(label).strip())
    first, second, clock = parts.groups() if parts else ("/", "/", "")
    return ValueError(
        f"The date {show(label)} is ambiguous: the day may come first or second, and no other date "
        f'settles it. Convert the times with pd.to_datetime(..., format="%d{first}%m{second}%Y") '
        f'or "%m{first}%d{second}%Y"{", and add that of the time of day" * bool(clock)}.'
    )
