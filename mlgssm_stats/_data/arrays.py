"""A panel as plain arrays, which is all that the engine sees of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

ROW_FIELDS = ("endog", "exog", "exog_state", "exog_re", "exog_scale")

_PIECE_ROWS = 1_000_000  # a few megabytes for each temporary array


@dataclass(frozen=True)
class PanelArrays:
    """Series laid end to end, one row a period, with NaN for a missing cell.

    A series runs from its first observed period to its last row, observed or not, with no period
    left out. It keeps that start if its first value is later taken out as an outlier. Regressors
    are NaN only in rows that the likelihood does not need.
    """

    endog: np.ndarray  # (rows, variables)
    exog: np.ndarray  # (rows, observation regressors), trends apart
    exog_state: np.ndarray  # (rows, state regressors)
    exog_re: np.ndarray  # (rows, regressors with a slope for each series), the level apart
    exog_scale: np.ndarray  # (rows, regressors of the log variance)
    membership: np.ndarray  # (series, membership covariates)
    offsets: np.ndarray  # (series + 1,) series i has rows offsets[i]:offsets[i + 1]
    entry: np.ndarray  # (series,) position on the calendar of each series' first row
    n_periods: int  # length of the calendar

    @property
    def n_series(self) -> int:
        return len(self.entry)

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    def row_series(self) -> np.ndarray:
        """The series of each row."""
        return np.repeat(np.arange(self.n_series), self.lengths)

    def row_periods(self) -> np.ndarray:
        """The calendar position of each row."""
        return ranges(self.entry, self.lengths)

    def series_means(self, values: np.ndarray) -> np.ndarray:
        """Each series' mean of an array by row, without its NaN; 0 if it has nothing else."""
        count = np.add.reduceat(~np.isnan(values), self.offsets[:-1], dtype=int)
        return np.add.reduceat(np.nan_to_num(values), self.offsets[:-1]) / np.maximum(count, 1)

    def at_rows(self, rows: np.ndarray | slice) -> dict[str, Any]:
        """These rows of every array that has one a period, by the name of its field."""
        return {name: getattr(self, name)[rows] for name in ROW_FIELDS}

    def take(self, series: np.ndarray) -> PanelArrays:
        """The given series, in that order and with repeats, on the same calendar."""
        lengths = self.lengths[series]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        rows = ranges(self.offsets[series], lengths)
        return replace(
            self,
            **self.at_rows(rows),
            membership=self.membership[series],
            offsets=offsets,
            entry=self.entry[series],
        )

    def pieces(self) -> Iterator[PanelArrays]:
        """Views of runs of series, so that temporary arrays stay small."""
        cuts = np.searchsorted(self.offsets, np.arange(0, len(self.endog), _PIECE_ROWS))
        cuts = np.unique(np.append(cuts, self.n_series))
        for first, stop in zip(cuts[:-1], cuts[1:], strict=True):
            rows = slice(self.offsets[first], self.offsets[stop])
            yield replace(
                self,
                **self.at_rows(rows),
                membership=self.membership[first:stop],
                offsets=self.offsets[first : stop + 1] - self.offsets[first],
                entry=self.entry[first:stop],
            )


def ranges(starts: np.ndarray | int, lengths: np.ndarray) -> np.ndarray:
    """``range(start, start + length)`` for each pair, laid end to end."""
    before = np.cumsum(lengths) - lengths
    return np.arange(np.sum(lengths)) + np.repeat(starts - before, lengths)


def join(parts: Sequence[PanelArrays]) -> PanelArrays:
    """The series of several parts of one panel."""
    joined = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in (*ROW_FIELDS, "membership", "entry", "lengths")
    }
    offsets = np.concatenate([[0], np.cumsum(joined.pop("lengths"))])
    return PanelArrays(**joined, offsets=offsets, n_periods=parts[0].n_periods)
