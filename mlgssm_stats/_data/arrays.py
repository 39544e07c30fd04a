"""A panel as plain arrays, which is all that estimation and prediction see of the data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .progress import tick

FAMILY_FIELDS = ("exog_infl", "offset", "exposure", "trials")  # which only some families take
ROW_FIELDS = ("endog", "exog", "exog_state", "exog_re", "exog_scale", *FAMILY_FIELDS)
SERIES_FIELDS = ("membership", "entry", "label", "weight", "exog_first", "since")
UNKNOWN = -1  # the label of a series whose cluster is not known

_PIECE_ROWS = 1_000_000  # a few megabytes for each temporary array


class Weighting(NamedTuple):
    """The scale and kind of the user's series weights.

    ``PanelArrays.weight`` is rescaled to a mean of 1, so that no tolerance depends on the units.
    """

    unit: float = 1.0  # the mean of the positive weights
    is_whole: bool = True  # all weights are integers, and so can be read as frequencies

    @classmethod
    def of(cls, weights: np.ndarray) -> Weighting:
        return cls(float(weights[weights > 0].mean()), bool((weights == weights.round()).all()))

    def members(self, total: np.ndarray, effective: np.ndarray) -> np.ndarray:
        """Return a number of series, given the total of their weights and their effective size."""
        return self.unit * total if self.is_whole else effective

    def in_sums(self, weight: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors with which a share of a series enters a sum and the sum's variance."""
        if self.is_whole:  # frequency weights count independent series
            return self.unit * weight * share, self.unit * weight * share**2
        return weight * share, (weight * share) ** 2


@dataclass(frozen=True)
class PanelArrays:
    """A panel's series laid end to end, with one row per period and NaN for a missing value.

    A series runs from its first observed period to its last row, observed or not, with no period
    left out. It keeps that start if its first value is later removed as an outlier. Regressors are
    NaN only in rows that the likelihood does not need.

    In continuous time each row is a visit with a ``time``, and the periods only number each series'
    visits from 0.
    """

    endog: np.ndarray  # (rows, variables)
    exog: np.ndarray  # (rows, observation regressors), without the trend
    exog_state: np.ndarray  # (rows, state regressors)
    exog_re: np.ndarray  # (rows, regressors with a series-specific slope), without the level
    exog_scale: np.ndarray  # (rows, regressors of the log variance)
    membership: np.ndarray  # (series, membership covariates)
    offsets: np.ndarray  # (series + 1,) series i has rows offsets[i]:offsets[i + 1]
    entry: np.ndarray  # (series,) position on the calendar of each series' first row
    n_periods: int  # length of the calendar
    label: np.ndarray | None = None  # (series,) the cluster of each, or UNKNOWN
    weight: np.ndarray | None = None  # (series,) in units of ``weighting.unit``
    weighting: Weighting = Weighting()
    exog_first: np.ndarray | None = None  # (series, regressors of the first state's mean)
    time: np.ndarray | None = None  # (rows,) in continuous time, rising within each series
    since: np.ndarray | None = None  # (series,) the time of the visit before these rows, if any
    # These have no columns unless they are given.
    exog_infl: Any = None  # (rows, regressors of the extra zeros), without an added constant
    offset: Any = None  # (rows, 1 or variables), as are the next two
    exposure: Any = None
    trials: Any = None

    def __post_init__(self) -> None:
        for name in FAMILY_FIELDS:
            if (values := getattr(self, name)) is None or values.shape[1] == 0:
                object.__setattr__(self, name, np.zeros((len(self.endog), 0)))

    @property
    def n_series(self) -> int:
        return len(self.entry)

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def weight_or_ones(self) -> np.ndarray:
        return np.broadcast_to(1.0, self.n_series) if self.weight is None else self.weight

    @property
    def label_or_unknown(self) -> np.ndarray:
        return np.broadcast_to(UNKNOWN, self.n_series) if self.label is None else self.label

    def relabelled(self, clusters: np.ndarray) -> PanelArrays:
        """Return the panel with the given clusters as the labels of the series that have one."""
        if self.label is None:
            return self
        return replace(self, label=np.where(self.label == UNKNOWN, UNKNOWN, clusters))

    def row_series(self) -> np.ndarray:
        """Return the position of the series to which each row belongs."""
        return np.repeat(np.arange(self.n_series), self.lengths)

    def row_periods(self) -> np.ndarray:
        """Return the position of each row on the calendar."""
        return ranges(self.entry, self.lengths)

    def row_times(self) -> np.ndarray:
        """Return the time of each row, which on an even grid is its period."""
        return self.row_periods() if self.time is None else self.time

    def gaps(self) -> np.ndarray:
        """Return the time from the row before to each row; 0 for a series' very first."""
        times, has_rows = self.row_times(), self.lengths > 0
        gaps, firsts = np.diff(times, prepend=0.0), self.offsets[:-1][has_rows]
        gaps[firsts] = 0 if self.since is None else times[firsts] - self.since[has_rows]
        return gaps

    @property
    def ends(self) -> np.ndarray:
        """Each series' period after its last row or, in continuous time, its last row's time."""
        return self.entry + self.lengths if self.time is None else self.time[self.offsets[1:] - 1]

    def series_means(self, values: np.ndarray) -> np.ndarray:
        """Return each series' mean of ``values`` over its rows, ignoring NaN; 0 if all are NaN."""
        count = np.add.reduceat(~np.isnan(values), self.offsets[:-1], dtype=int)
        return np.add.reduceat(np.nan_to_num(values), self.offsets[:-1]) / np.maximum(count, 1)

    def sum_by_series(self, values: np.ndarray) -> np.ndarray:
        """Sum values (K, rows, ...) over each series' rows, to give (series, K, ...)."""
        return np.add.reduceat(values, self.offsets[:-1], axis=1).swapaxes(0, 1)

    def sum_by_period(self, values: np.ndarray, periods: int) -> np.ndarray:
        """Place values (K, rows, p) on a calendar of all or no periods: (series, K, periods, p)."""
        placed = np.zeros((self.n_series, len(values), periods, values.shape[2]))
        if periods:
            placed[self.row_series(), :, self.row_periods()] = values.swapaxes(0, 1)
        return placed

    def observed_lengths(self) -> np.ndarray:
        """Return the length of each series up to its last observed value."""
        empty, lengths = np.flatnonzero(np.isnan(self.endog).all(axis=1)), self.lengths
        # Along a run of empty rows, the row less its rank among the empty rows stays the same.
        run = empty - np.arange(len(empty))
        at = np.searchsorted(empty, self.offsets[1:] - 1)
        ends_empty = np.flatnonzero(np.append(empty, -1)[at] == self.offsets[1:] - 1)
        at = at[ends_empty]
        lengths[ends_empty] -= at - np.searchsorted(run, run[at]) + 1
        return np.maximum(lengths, 1)

    def observed_by_period(self) -> np.ndarray:
        """Return the number of series that are observed, with shape (periods, variables)."""
        counts = np.zeros((self.n_periods, self.endog.shape[1]))
        for piece in self.pieces():
            periods = piece.row_periods()
            for j, values in enumerate(piece.endog.T):
                counts[:, j] += np.bincount(periods, ~np.isnan(values), self.n_periods)
        return counts

    def at_rows(self, rows: np.ndarray | slice) -> dict[str, Any]:
        """Return the given rows of the outcomes and of every regressor array, by field name."""
        arrays = {name: getattr(self, name) for name in ROW_FIELDS}
        arrays |= {} if self.time is None else {"time": self.time}
        if isinstance(rows, slice):
            return {name: array[rows] for name, array in arrays.items()}
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows
        none = np.zeros((len(positions), 0))  # NumPy would go through the rows of an empty array
        return {
            name: x.take(positions, axis=0) if x.shape[1:] != (0,) else none
            for name, x in arrays.items()
        }

    def at_series(self, series: np.ndarray | slice) -> dict[str, Any]:
        """Return the given rows of every array that has one row per series, by field name."""
        present = (name for name in SERIES_FIELDS if getattr(self, name) is not None)
        return {name: getattr(self, name)[series] for name in present}

    def take(self, series: np.ndarray) -> PanelArrays:
        """Return a panel of the given series, in that order and with repeats, on this calendar."""
        lengths = self.lengths[series]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        rows = ranges(self.offsets[series], lengths)
        return replace(self, **self.at_rows(rows), **self.at_series(series), offsets=offsets)

    def truncated(self, lengths: np.ndarray) -> PanelArrays:
        """Return the panel with each series cut to the given number of its first rows."""
        rows = self.at_rows(ranges(self.offsets[:-1], lengths))
        return replace(self, **rows, offsets=np.concatenate([[0], np.cumsum(lengths)]))

    def with_regressors_filled(self) -> PanelArrays:
        """Return the panel with 0 for each missing regressor, except in ``exog_scale``.

        There 0 may stand for an extreme variance, so the series' first value is used.
        """
        filled: Any = {name: np.nan_to_num(getattr(self, name)) for name in ROW_FIELDS[1:]}
        first = filled["exog_scale"][self.offsets[:-1]].repeat(self.lengths, axis=0)
        np.copyto(filled["exog_scale"], first, where=np.isnan(self.exog_scale))
        return replace(self, **filled)

    def for_likelihood(self) -> PanelArrays:
        """Return the panel without its series' final empty rows, and with no missing regressor."""
        return self.truncated(self.observed_lengths()).with_regressors_filled()

    def pieces(self) -> Iterator[PanelArrays]:
        """Yield the panel as views of consecutive series, so that temporary arrays stay small."""
        cuts = np.searchsorted(self.offsets, np.arange(0, len(self.endog), _PIECE_ROWS))
        cuts = np.unique(np.append(cuts, self.n_series))
        for first, stop in zip(cuts[:-1], cuts[1:], strict=True):
            tick()
            rows = slice(self.offsets[first], self.offsets[stop])
            yield replace(
                self,
                **self.at_rows(rows),
                **self.at_series(slice(first, stop)),
                offsets=self.offsets[first : stop + 1] - self.offsets[first],
            )


def ranges(starts: np.ndarray | int, lengths: np.ndarray) -> np.ndarray:
    """Concatenate ``range(start, start + length)`` over the pairs of starts and lengths."""
    before = np.cumsum(lengths) - lengths
    return np.arange(np.sum(lengths)) + np.repeat(starts - before, lengths)


def batches_by_length(
    lengths: np.ndarray, most_rows: int, most_padding: float = np.inf
) -> Iterator[np.ndarray]:
    """Yield the series' positions, longest first, in batches of at most so many padded rows."""
    left = np.argsort(-lengths, kind="stable")
    while len(left):
        first = lengths[left[: max(most_rows // lengths[left[0]], 1)]]
        batch, left = np.split(
            left, [np.count_nonzero((first[0] - first).cumsum() <= most_padding)]
        )
        yield batch


def mean_square_change(values: np.ndarray) -> np.ndarray:
    """Return the mean square change from one observed value to the next, along the second axis."""
    periods = np.arange(values.shape[1]).reshape(-1, *[1] * (values.ndim - 2))
    latest = np.maximum.accumulate(periods * ~np.isnan(values), axis=1)
    squares = np.square(values[:, 1:] - np.take_along_axis(values, latest[:, :-1], 1))
    return np.nansum(squares, axis=1) / np.maximum((~np.isnan(squares)).sum(axis=1), 1)


def blank_rows(
    p: int, start: np.ndarray, steps: np.ndarray, regressors: Mapping[str, Any]
) -> PanelArrays:
    """Return a panel with regressors and no values: ``steps[i]`` rows from period ``start[i]``."""
    offsets = np.concatenate([[0], np.cumsum(steps)])
    by_row: dict[str, Any] = dict.fromkeys(ROW_FIELDS, np.zeros((offsets[-1], 0)))
    by_row |= {**regressors, "endog": np.broadcast_to(np.nan, (offsets[-1], p))}
    no_covariates, stop = np.zeros((len(start), 0)), int((start + steps).max())
    return PanelArrays(
        **by_row, membership=no_covariates, offsets=offsets, entry=start, n_periods=stop
    )


def join(parts: Sequence[PanelArrays]) -> PanelArrays:
    """Concatenate the series of several parts of one panel into one set of arrays."""
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in (*parts[0].at_rows(slice(0)), *parts[0].at_series(slice(0)), "lengths")
    }
    offsets = np.concatenate([[0], np.cumsum(joined.pop("lengths"))])
    n_periods = max(part.n_periods for part in parts)
    return replace(parts[0], **joined, offsets=offsets, n_periods=n_periods)
