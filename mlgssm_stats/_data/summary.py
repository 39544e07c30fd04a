"""A summary of a panel's data, computed in one pass before any fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._common.linalg import TINY, psd_inverse, square_factor
from .arrays import PanelArrays, Weighting

FLOOR = 1e-6  # the least variance, as a share of that of the data's one-step changes
_FIRST_PERIODS = 12  # since entry, in which series are checked for all having one value
_SAME_VALUE = 1e-9  # of a typical change: values this close are equal but for rounding
ROUNDING = 1e-13  # of a value: a smaller change counts as none
_MAX_LOG_SCALE = 200.0  # beyond that of any data that are fitted, but safe to square
_NORMAL_LOG_SQUARE = -1.2704  # E[log z^2] of a standard normal z


@dataclass(frozen=True)
class PanelSummary:
    """Counts, scales and moments of a panel, which can be combined over its shards.

    The counts take each series once. The scales and moments weight it by its series weight.
    """

    n_series: int
    nobs: int  # periods with an observation, over all series
    cells: np.ndarray  # (p,) observed values
    log_squares: np.ndarray  # (2, p) sum of log(x^2) over x other than 0: the changes; the values
    log_counts: np.ndarray  # (2, p) the number of terms in those sums
    membership_sum: np.ndarray  # (covariates,)
    exog_factor: np.ndarray  # R of the QR factors of (1, time, exog), over the observed rows
    state_factor: np.ndarray  # R of exog_state, over all rows but each series' first
    membership_factor: np.ndarray  # R of the membership covariates
    low: np.ndarray  # (_FIRST_PERIODS, p) least value in each period since entry
    high: np.ndarray  # the greatest value, likewise
    first_entry: int
    last_entry: int
    longest: int  # the length of the longest series
    n_periods: int
    # R of (1, exog_re) and of (1, exog_scale) over the observed rows; empty without such columns.
    re_factor: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    scale_factor: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    # ``nobs`` and the number of observed values, by weight; empty without weights.
    weighted_counts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    weighting: Weighting = Weighting()
    # R of (1, exog_first) over the series; empty if the first state has no regressors.
    first_factor: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    # The earliest and the latest time of any row; empty on an even grid.
    time_range: np.ndarray = field(default_factory=lambda: np.zeros(0))
    infl_factor: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # as ``re_factor``
    noise_share: float = 0.0  # of the squared scale, which a model may ask its noise to have

    @classmethod
    def combine(cls, parts: Sequence[PanelSummary]) -> PanelSummary:
        rules = dict.fromkeys(("low", "first_entry"), np.min)
        rules |= dict.fromkeys(("high", "last_entry", "longest", "n_periods"), np.max)
        values: dict[str, Any] = {}
        for name in (each.name for each in fields(cls)):
            column = [getattr(part, name) for part in parts]
            if name in ("weighting", "noise_share"):
                values[name] = column[0]
            elif name == "time_range":
                values[name] = _extremes(np.concatenate(column))
            elif name.endswith("_factor"):
                values[name] = _r_factor(np.concatenate(column))
            else:
                value = rules.get(name, np.sum)(column, axis=0)
                values[name] = value if value.ndim else int(value)
        return cls(**values)

    @cached_property
    def scale(self) -> np.ndarray:
        """The typical size of each variable's one-step change or, if it never changes, its values.

        It is a geometric mean, so that neither a few large series nor a few jumps set it.
        """
        mean = self.log_squares / np.maximum(self.log_counts, TINY)
        log_scale = (np.where(self.log_counts[0] > 0, *mean) - _NORMAL_LOG_SQUARE) / 2
        return np.exp(np.clip(log_scale, -_MAX_LOG_SCALE, _MAX_LOG_SCALE))

    def with_unit_scale(self) -> PanelSummary:
        """Return the summary with a ``scale`` of 1, which suits a linear predictor."""
        ones = np.ones(self.log_counts.shape)
        return replace(self, log_squares=_NORMAL_LOG_SQUARE * ones, log_counts=ones)

    @property
    def is_weighted(self) -> bool:
        return bool(len(self.weighted_counts))

    @property
    def weighted_sizes(self) -> np.ndarray:
        """The numbers of observed periods and values, with each series counted by its weight."""
        if not self.is_weighted:
            return np.array([self.nobs, self.cells.sum()])
        sizes = self.weighted_counts * self.weighting.unit
        return sizes.round() if self.weighting.is_whole else sizes

    @property
    def first_and_last(self) -> tuple[Any, Any]:
        """The first and the last period of any series or, in continuous time, those times."""
        first, last = (
            self.time_range if len(self.time_range) else (self.first_entry, self.n_periods - 1)
        )
        return first, last

    @property
    def span(self) -> float:
        """The panel's number of periods or, in continuous time, its length of time."""
        return (
            np.ptp(self.time_range) if len(self.time_range) else self.n_periods - self.first_entry
        )

    @property
    def share_missing(self) -> float:
        """The share of missing values among all periods of all series, or among their visits."""
        rows = self.nobs if len(self.time_range) else self.n_series * self.span
        return float(1 - self.cells.mean() / rows)

    @property
    def starts_together(self) -> bool:
        return self.first_entry == self.last_entry

    @property
    def membership_gram(self) -> np.ndarray:
        return self.membership_factor.T @ self.membership_factor

    @property
    def varying_covariates(self) -> np.ndarray:
        """Flags of the membership covariates that are not constant."""
        squares = self.membership_gram.diagonal()
        return squares - self.membership_sum**2 / self.n_series > _SAME_VALUE * squares

    @property
    def membership_constant(self) -> np.ndarray:
        """The coefficients with which the membership covariates best imitate a constant 1."""
        return psd_inverse(self.membership_gram) @ self.membership_sum

    @cached_property
    def floor(self) -> np.ndarray:
        """The least variance that a fit may give each variable."""
        return FLOOR * self.scale**2

    @cached_property
    def least_noise(self) -> np.ndarray:
        """The least variance that a fit may give each variable's noise."""
        return np.maximum(self.floor, self.noise_share * self.scale**2)

    @property
    def tied(self) -> np.ndarray:
        """Flags, (periods since entry, p), of where a panel's several series all have one value."""
        return (np.abs(self.high - self.low) < _SAME_VALUE * self.scale) & (self.n_series > 1)


def summarise(arrays: PanelArrays) -> PanelSummary:
    return PanelSummary.combine([_summarise_piece(piece) for piece in arrays.pieces()])


def sample_positions(keys: np.ndarray, size: int, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the positions of ``size`` series, evenly spaced in the order of their sort keys.

    With ``weights`` they are evenly spaced in cumulative weight, and a heavy series may repeat.
    """
    order = np.lexsort(keys)
    size = min(max(size, 1), len(order))
    if weights is not None:
        reached = np.cumsum(weights[order])
        return order[reached.searchsorted((np.arange(size) + 0.5) * reached[-1] / size)]
    return order[((np.arange(size) + 0.5) * len(order) / size).astype(int)]


def changes_of(a: PanelArrays) -> np.ndarray:
    """Return each outcome's change from the period before, with NaN in a series' first row."""
    change = np.empty_like(a.endog)
    np.subtract(a.endog[1:], a.endog[:-1], out=change[1:])
    change[a.offsets[:-1]] = np.nan
    return change


def sort_key(a: PanelArrays) -> np.ndarray:
    """Return keys that sort series by the first variable's mean absolute change, then its mean."""
    # A change of the panel's units keeps this order.
    return np.array([a.series_means(a.endog[:, 0]), a.series_means(np.abs(changes_of(a)[:, 0]))])


def shape_key(a: PanelArrays) -> np.ndarray:
    """Return sort keys led by each series' mean absolute change over its standard deviation."""
    level, change = sort_key(a)
    spread = np.sqrt(a.series_means(np.square(a.endog[:, 0] - level[a.row_series()])))
    return np.array([level, change / np.maximum(spread, TINY)])


def _log_squares(
    values: np.ndarray, least: np.ndarray | float, weight: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's weighted sum of log(x^2), and its count, over all ``|x| > least``."""
    size = np.abs(values)
    counted = size > least
    logs = np.log(np.where(counted, size, 1.0))
    if weight is None:
        return 2 * logs.sum(axis=0), counted.sum(axis=0)
    return 2 * weight @ logs, weight @ counted


def _r_factor(rows: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """Return the square R of the QR factorisation of the weighted rows."""
    if weight is not None:
        rows = rows * np.sqrt(weight)[:, None]
    return square_factor(rows)


def _r_factor_with_constant(
    regressors: np.ndarray, observed: np.ndarray, weight: np.ndarray | None
) -> np.ndarray:
    if not regressors.shape[1]:
        return np.zeros((0, 0))
    return _r_factor(np.column_stack([np.ones(observed.sum()), regressors[observed]]), weight)


def _extremes(values: np.ndarray) -> np.ndarray:
    return np.array([values.min(), values.max()]) if len(values) else values


def _summarise_piece(a: PanelArrays) -> PanelSummary:
    seen = ~np.isnan(a.endog)
    observed = seen.any(axis=1)
    by_row = None if a.weight is None else np.repeat(a.weight, a.lengths)
    observed_weight = None if by_row is None else by_row[observed]
    changes = _log_squares(changes_of(a), ROUNDING * np.abs(a.endog), by_row)
    values = changes if changes[1].all() else _log_squares(a.endog, 0.0, by_row)

    periods = a.row_times()
    if a.exog.shape[1] or a.time is not None:
        regressors = np.column_stack([np.ones(len(periods)), periods + 1.0, a.exog])[observed]
        exog_factor = _r_factor(regressors, observed_weight)
    else:  # the rows of a period are all alike
        periods = periods[observed]
        counts = np.bincount(periods - periods.min(), observed_weight)
        time = np.arange(len(counts)) + periods.min() + 1.0
        exog_factor = _r_factor(np.column_stack([np.ones(len(time)), time]), counts)
    state_factor = np.zeros((0, 0))
    if a.exog_state.shape[1]:
        inputs = np.nan_to_num(np.delete(a.exog_state, a.offsets[:-1], axis=0))
        weight = None if by_row is None else np.delete(by_row, a.offsets[:-1])
        state_factor = _r_factor(inputs, weight)
    first_factor = np.zeros((0, 0))
    if a.exog_first is not None:
        first_factor = _r_factor(np.column_stack([np.ones(a.n_series), a.exog_first]), a.weight)
    weighted_counts = [] if by_row is None else [by_row @ observed, by_row @ seen.sum(axis=1)]

    time = np.arange(_FIRST_PERIODS)
    opening = a.endog.take(a.offsets[:-1, None] + time, axis=0, mode="clip")
    opening[time >= a.lengths[:, None]] = np.nan
    return PanelSummary(
        n_series=a.n_series,
        nobs=int(observed.sum()),
        cells=seen.sum(axis=0),
        log_squares=np.array([changes[0], values[0]]),
        log_counts=np.array([changes[1], values[1]]),
        membership_sum=(a.membership * a.weight_or_ones[:, None]).sum(axis=0),
        membership_factor=_r_factor(a.membership, a.weight),
        exog_factor=exog_factor,
        state_factor=state_factor,
        low=np.fmin.reduce(opening, axis=0, initial=np.inf),
        high=np.fmax.reduce(opening, axis=0, initial=-np.inf),
        first_entry=int(a.entry.min()),
        last_entry=int(a.entry.max()),
        longest=int(a.lengths.max()),
        n_periods=a.n_periods,
        re_factor=_r_factor_with_constant(a.exog_re, observed, observed_weight),
        scale_factor=_r_factor_with_constant(a.exog_scale, observed, observed_weight),
        infl_factor=_r_factor_with_constant(a.exog_infl, observed, observed_weight),
        weighted_counts=np.array(weighted_counts),
        weighting=a.weighting,
        first_factor=first_factor,
        time_range=_extremes(np.zeros(0) if a.time is None else a.time),
    )
