"""Seasonal regressors as functions of the period: dummies that sum to zero, or Fourier terms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

_TIMES_SHOWN = 24


class Cycle(NamedTuple):
    """One seasonal cycle, such as the twelve months of a year."""

    period: float  # its length, in periods of the data
    harmonics: int | None  # None for a dummy for each season
    phase: float  # the number of seasons that have passed when the panel's calendar starts
    on_grid: bool = True  # in continuous time, the period and the phase are in units of time

    @property
    def names(self) -> list[str]:
        """The names of the cycle's regressors. The last season has no dummy."""
        if self.harmonics is None:
            return [f"season.{season}" for season in range(1, int(self.period))]
        return [f"{wave}({j},{self.period:g})" for wave, j in self._waves]

    @property
    def _waves(self) -> list[tuple[str, int]]:
        """The sines and cosines with their harmonics, less a sine that is zero in every period."""
        lost = self.period if self.on_grid else None
        pairs = ((wave, j + 1) for j in range(self.harmonics or 0) for wave in ("sin", "cos"))
        return [(wave, j) for wave, j in pairs if wave == "cos" or 2 * j != lost]

    def columns(self, seasons: np.ndarray) -> np.ndarray:
        """Return the regressors (..., terms) at the given seasons, which count from 0."""
        seasons = (seasons % self.period)[..., None]
        if self.harmonics is None:
            return (seasons == np.arange(self.period - 1)) - 1.0 * (seasons == self.period - 1)
        angles = 2 * np.pi * seasons / self.period
        return np.concatenate([getattr(np, wave)(j * angles) for wave, j in self._waves], axis=-1)

    @property
    def shown_at(self) -> tuple[list[float], np.ndarray]:
        """The labels and places of the seasons in a table: each period, or some even times."""
        if self.on_grid:
            seasons = np.arange(math.ceil(self.period))
            return [*range(1, len(seasons) + 1)], seasons
        times = np.arange(_TIMES_SHOWN) * self.period / _TIMES_SHOWN
        return times.tolist(), times

    @property
    def unit_cov(self) -> np.ndarray:
        """The covariance of the coefficients of a random pattern whose variance parameter is 1.

        For dummies that is the covariance of independent effects, one for each season, less their
        mean. So no season is special.
        """
        return np.eye(len(self.names)) - (self.harmonics is None) / self.period


@dataclass(frozen=True)
class Seasons:
    """All the seasonal cycles of a model. It is false if there are none."""

    cycles: tuple[Cycle, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.cycles)

    def __str__(self) -> str:
        return ", ".join(
            f"{period:g}" + (f" ({harmonics} harm.)" if harmonics else "")
            for period, harmonics, *_ in self.cycles
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for cycle in self.cycles for name in cycle.names)

    @property
    def longest(self) -> float:
        return max((cycle.period for cycle in self.cycles), default=0)

    @property
    def unit_cov(self) -> np.ndarray:
        return block_diag(*(cycle.unit_cov for cycle in self.cycles))

    def columns(self, periods: np.ndarray) -> np.ndarray:
        """Return the regressors (..., terms) at positions on the panel's calendar."""
        parts = [cycle.columns(periods + cycle.phase) for cycle in self.cycles]
        return np.concatenate([np.zeros((*periods.shape, 0)), *parts], axis=-1)

    def patterns(self) -> tuple[list[tuple[float, float]], np.ndarray]:
        """Return (period, season) for each season of each cycle, and the regressors there."""
        labels = [(cycle.period, season) for cycle in self.cycles for season in cycle.shown_at[0]]
        return labels, block_diag(*(cycle.columns(cycle.shown_at[1]) for cycle in self.cycles))
