"""A panel as plain arrays, which is all that the engine sees of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

_PIECE_ROWS = 1_000_000  # a few megabytes for each temporary array


@dataclass(frozen=True)
class PanelArrays:
    """Series laid end to end, one row a period, with NaN for a missing cell.

    A series runs from its first observed period to its last row, observed or not, with no period
    left out. Regressors are NaN only in rows that the likelihood does not need.
    """

    endog: np.ndarray  # (rows, variables)
    exog: np.ndarray  # (rows, observation regressors), trends apart
    exog_state: np.ndarray  # (rows, state regressors)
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

    def take(self, series: np.ndarray) -> PanelArrays:
        """The given series, in that order and with repeats, on the same calendar."""
        lengths = self.lengths[series]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        rows = ranges(self.offsets[series], lengths)
        return replace(
            self,
            endog=self.endog[rows],
            exog=self.exog[rows],
            exog_state=self.exog_state[rows],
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
                endog=self.endog[rows],
                exog=self.exog[rows],
                exog_state=self.exog_state[rows],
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
        for name in ("endog", "exog", "exog_state", "membership", "entry", "lengths")
    }
    offsets = np.concatenate([[0], np.cumsum(joined.pop("lengths"))])
    return PanelArrays(**joined, offsets=offsets, n_periods=parts[0].n_periods)
