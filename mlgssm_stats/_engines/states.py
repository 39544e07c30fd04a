"""The output of an engine's filter and smoother, and the records from which it predicts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import PanelArrays

BATCH_VALUES = 4_000_000  # about how many numbers the states of one batch of series may take


class Distribution(NamedTuple):
    """A distribution for each cell under each cluster. The three arrays broadcast.

    It is Student t. Under a family, the mean and the variance are those of the linear predictor.
    """

    mean: np.ndarray  # NaN where there is no prediction
    variance: np.ndarray  # the squared scale
    shape: np.ndarray  # the degrees of freedom, or a family's records of ``marginal.SHAPE``


class FinalStates(NamedTuple):
    """The distribution of each series' state after its last row, which is all that forecasts need.

    The series' effects count as further states. The state lacks the parts that depend on the coming
    row: its state regressors, its shock if that varies, and the whole step if the transition does.
    """

    mean: np.ndarray  # (S, K, states)
    cov: np.ndarray  # (patterns, K, 1 or 2, states, states) at a scale of 1, then the diffuse part
    pattern: np.ndarray  # (S,) the entry of ``cov`` that each series has
    end: np.ndarray  # (S,) as ``PanelArrays.ends``
    scale: np.ndarray  # (S, K) 1 / E[1 / s] for the series' scale s
    df: np.ndarray  # (S, K) the degrees of freedom of that scale; infinite if it is known
    third: np.ndarray | None = None  # (S, K, states, states, states) cumulants, under a family

    def take(self, series: np.ndarray) -> FinalStates:
        used, pattern = np.unique(self.pattern[series], return_inverse=True)
        others: Any = (x if x is None else x[series] for x in self[3:])
        return FinalStates(self.mean[series], self.cov[used], pattern, *others)

    @classmethod
    def join(cls, parts: list[FinalStates]) -> FinalStates:
        """Concatenate the final states of several sets of series."""
        fields: Any = (np.concatenate(x) for x in zip(*parts, strict=True) if x[0] is not None)
        joined = cls(*fields)
        before = np.cumsum([0, *(len(part.cov) for part in parts[:-1])])
        return joined._replace(pattern=joined.pattern + before.repeat([len(p.end) for p in parts]))


class History(NamedTuple):
    """The past of the series whose rows are to be predicted or simulated.

    The rows either continue the series that have these ``states``, or are new series. New series
    take only their effects' means and any fixed scales from the states, or else 0 and 1.
    """

    states: FinalStates | None = None
    continues: bool = False

    def take(self, series: np.ndarray) -> History:
        return History(self.states and self.states.take(series), self.continues)

    def of_cluster(self, k: int) -> History:
        if not self.states:
            return self
        by_cluster = {name: x for name, x in self.states._asdict().items() if np.ndim(x) > 1}
        return self._replace(
            states=self.states._replace(**{n: x[:, [k]] for n, x in by_cluster.items()})
        )


class States(ABC):
    """The output of the filter and the smoother for one batch of series, under every cluster.

    The series are padded to the T periods of the longest. An array that does not depend on the
    data's values may have a first axis of length 1 in place of S.
    """

    def __init__(self, arrays: PanelArrays, series: np.ndarray) -> None:
        self.arrays = arrays  # of the whole shard
        self.series = series  # (S,) positions in the shard
        self.lengths = arrays.lengths[series]
        time = np.arange(self.lengths.max())
        self.inside = time < self.lengths[:, None]  # (S, T)
        time = np.minimum(time, self.lengths[:, None] - 1)  # the padding repeats the last row
        self.rows = arrays.offsets[series, None] + time  # (S, T) in the shard
        self.periods = arrays.entry[series, None] + time  # (S, T) on the calendar
        self._batch_rows = (self.lengths.cumsum() - self.lengths)[:, None] + time

    @property
    def endog(self) -> np.ndarray:
        """The batch's outcomes (S, T, p), with NaN in the padding."""
        return np.where(self.inside[..., None], self.arrays.endog[self.rows], np.nan)

    @property
    def times(self) -> np.ndarray:
        """The time (S, T) of each row, which on an even grid is its period."""
        return self.periods if self.arrays.time is None else self.arrays.time[self.rows]

    def padded(self, values: np.ndarray) -> np.ndarray:
        """Arrange values (K, the batch's rows or 1, ...) as (S or 1, K, T or 1, ...)."""
        if values.shape[1] == 1:
            return values[None]
        return values.take(self._batch_rows, axis=1).swapaxes(0, 1)

    def unpadded(self, values: np.ndarray) -> np.ndarray:
        """Arrange values (S, K, T, ...) as (K, the batch's rows, ...)."""
        S, K, T, *rest = values.shape
        return values.reshape(S * K * T, *rest).take(self._places_of_rows, axis=0)

    @cached_property
    def _places_of_rows(self) -> np.ndarray:
        (series, period), K = self.inside.nonzero(), self.loglike.shape[1]
        return (series * K + np.arange(K)[:, None]) * self.inside.shape[1] + period

    @abstractmethod
    def under(self, engine: Any) -> States:
        """Filter the same batch with another engine of this kind, for other parameter values."""

    @property
    @abstractmethod
    def loglike(self) -> np.ndarray:
        """The log-likelihood of each series under each cluster, with shape (S, K)."""

    @property
    @abstractmethod
    def loglike_so_far(self) -> np.ndarray:
        """The log-likelihood before the first period and after each, up to a constant.

        Its shape is (S, K, T + 1), and the constant is the same in all clusters.
        """

    @property
    @abstractmethod
    def precision(self) -> np.ndarray:
        """The inverse variance (S, K, T, p) of each cell given the earlier ones, at a scale of 1.

        It is 0 for a cell that is missing, or that settles a diffuse state or a fixed effect.
        """

    @property
    @abstractmethod
    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The standard normal one-step errors (S, K, T, p), and flags of those that exist.

        Each is given the past and the earlier variables. One that does not exist is 0.
        """

    @property
    def linear_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The standardised one-step errors, with one scale throughout a series, and their flags."""
        return self.errors

    @property
    @abstractmethod
    def final(self) -> FinalStates:
        """The distribution of each series' state after its last row. It needs ``smooth`` off."""

    @abstractmethod
    def one_step(self) -> Distribution:
        """Return the distribution (S, K, T, p) of each cell given the periods before it."""

    # The rest need the smoother.

    @abstractmethod
    def smoothed(self) -> Distribution:
        """Return the distribution (S, K, T, p) that each cell would have with new noise.

        It is conditional on all the observed cells, so its mean is the smoothed signal.
        """

    @abstractmethod
    def smoothed_states(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the states' means (S, K, T, n) given all data, and covariances at a scale of 1."""

    @property
    def scale(self) -> tuple[np.ndarray, np.ndarray]:
        """Each series' scale given all its data, 1 / E[1 / s], and its degrees of freedom."""
        return np.ones(self.loglike.shape), np.full(self.loglike.shape, np.inf)

    @property
    @abstractmethod
    def deletion(self) -> tuple[np.ndarray, np.ndarray]:
        """The arrays V^-1 e and diag(V^-1), for a series' errors e with covariance V.

        Both are (S, K, T, p), at a scale of 1. Their ratio is a cell's error given all the others.
        """
