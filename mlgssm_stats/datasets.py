"""Panels to try the package on. Nothing is downloaded."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.datasets import fertility

from ._common import arguments
from ._common.types import Seed

__all__ = ["load_fertility", "make_rotations"]

_ANGLES = ((40.0, 45.0), (80.0, 90.0), (160.0, 180.0))
_VARIANCE = 0.01


def make_rotations(
    n_series: int = 60, n_periods: int = 1000, *, one_angle: bool = False, rng: Seed = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate the panel of Umatani et al. (2023), which has three groups of noisy cycles.

    Two states turn by an angle each period, and their sum is observed; every variance is 0.01. Each
    series draws its angle from its group's range: 40 to 45, 80 to 90, or 160 to 180 degrees.

    Parameters
    ----------
    n_series, n_periods : int
        The size of the panel. The groups are as equal as can be.
    one_angle : bool
        Give all series of a group the middle of its range, so that three clusters are the truth.
    rng : int, numpy.random.Generator or None

    Returns
    -------
    data : DataFrame
        Periods by series.
    truth : DataFrame
        Each series' ``group`` and ``angle``, in degrees.

    Examples
    --------
    >>> from mlgssm_stats import datasets
    >>> data, truth = datasets.make_rotations(n_series=6, n_periods=100)
    >>> data.shape, truth["group"].tolist()
    ((100, 6), [0, 0, 1, 1, 2, 2])
    """
    n_series = arguments.count(n_series, "n_series")
    n_periods = arguments.count(n_periods, "n_periods")
    generator = arguments.generator(rng)
    group = np.arange(n_series) * len(_ANGLES) // n_series
    low, high = np.array(_ANGLES)[group].T
    angle = (low + high) / 2 if one_angle else generator.uniform(low, high)

    # As a complex number, the state turns by multiplication.
    turn = np.exp(1j * np.radians(angle))
    state = np.zeros(n_series, dtype=complex)
    values = np.empty((n_periods, n_series))
    for t in range(n_periods):
        noise = np.sqrt(_VARIANCE) * generator.standard_normal((3, n_series))
        state = turn * state + noise[0] + 1j * noise[1]
        values[t] = state.real + state.imag + noise[2]
    series = pd.RangeIndex(n_series, name="series")
    data = pd.DataFrame(values, pd.RangeIndex(n_periods, name="time"), series)
    return data, pd.DataFrame({"group": group, "angle": angle}, series)


def load_fertility() -> pd.DataFrame:
    """Load the World Bank's births per woman by country since 1960, as statsmodels ships them.

    Returns
    -------
    DataFrame
        Years by countries, with gaps. Countries and years without any figure are left out.

    Examples
    --------
    >>> from mlgssm_stats import datasets
    >>> datasets.load_fertility().loc[[1960, 2010], ["Brazil", "Kenya"]].round(1)
    country  Brazil  Kenya
    year
    1960        6.2    7.9
    2010        1.8    4.6
    """
    table = fertility.load_pandas().data.set_index("Country Name").filter(regex=r"^\d{4}$").T
    table.index = pd.Index(table.index.astype(int), name="year")
    return table.rename_axis(columns="country").dropna(how="all").dropna(how="all", axis=1)
