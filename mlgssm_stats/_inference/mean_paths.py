"""Each cluster's expected path over the calendar, with the standard error of that mean."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._common.data_types import RegressorsLike
from .._data.arrays import PanelArrays, blank_rows
from .._data.period_means import composition_shifts
from .._data.store import RemovedStore
from .._engines.protocol import Engine
from .._fitting.origin import shift_of_params
from .._model.blocks import Blocks
from .._panel import listing, native, warn
from .._panel.axis import PANDAS, is_unnamed_integers
from .._panel.lookup import key_names
from .._panel.regressors.kinds import period_names
from .._prediction.filtered import Filtered
from .._prediction.forecast import future_rows
from .delta import delta
from .estimate import Estimate

# A shift of a path is reported if it exceeds both thresholds.
_SHIFT_IN_ERRORS = 2.0  # standard errors of the path
_SHIFT_IN_CHANGES = 0.25  # typical changes of the outcome from one period to the next


class MeanPaths(NamedTuple):
    periods: np.ndarray
    mean: np.ndarray  # (K, periods, p)
    error: np.ndarray  # the standard error of the mean

    def limits(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        margin = stats.norm.isf(alpha / 2) * self.error
        return self.mean - margin, self.mean + margin

    def table(self, filtered: Filtered, alpha: float) -> pd.DataFrame:
        times, variables = filtered.index.calendar.labels(self.periods), filtered.index.variables
        levels = [pd.RangeIndex(len(self.mean)), times]
        names = ["cluster", "time" if times.name is None else times.name]
        if len(variables) > 1:
            levels.append(variables)
            names.append("variable")
        columns = ("mean", "mean_se", "mean_ci_lower", "mean_ci_upper")
        values = np.stack([self.mean, self.error, *self.limits(alpha)], axis=-1)
        index = pd.MultiIndex.from_product(levels, names=names)
        return pd.DataFrame(values.reshape(-1, len(columns)), index, columns)


def mean_paths(estimate: Estimate, filtered: Filtered, exog: RegressorsLike | None) -> MeanPaths:
    """Return each cluster's expected outcome in each period, with delta-method standard errors.

    The regressors take the values in ``exog``, or by default their means in each period.
    """
    structure, summary = estimate.structure, filtered.likelihood.summary
    unknown = structure.time_effects.unknown(estimate.effect_counts, summary.n_periods)
    periods = np.arange(summary.first_entry, unknown.shape[1])
    if not len(periods):
        raise ValueError("These series start after the last time effect that was estimated.")
    rows = _regressors(filtered, periods, exog)

    engine_at = replace(filtered.likelihood, structure=structure).engine

    def paths(blocks: Blocks) -> np.ndarray:
        return _expected_path(engine_at(blocks), rows).ravel()

    shape = structure.k_clusters, len(periods), structure.k_endog
    with np.errstate(over="ignore", invalid="ignore"):  # an explosive cluster
        values = paths(estimate.blocks)
        # Standard errors do not depend on the level, whose rounding would swamp finite differences.
        centred = replace(estimate, params=estimate.params - shift_of_params(structure, summary))
        errors = np.full(len(values), np.nan)
        if structure.k_with_errors == structure.layout.size:
            errors = delta(centred, paths, estimate.layout.blocks).errors
        # Where the model has no mean, the path is 0 whatever the estimate.
        is_zero = paths(estimate.layout.unpack(estimate.identification.generic)) == 0
    errors = np.where(is_zero & (values == 0), 0, errors)
    mean, error = values.reshape(shape), errors.reshape(shape)
    unknown = unknown[:, periods] | estimate.degeneracy.empty[:, None, None]
    found = MeanPaths(periods, np.where(unknown, np.nan, mean), np.where(unknown, np.nan, error))
    if exog is None:
        _warn_of_composition(estimate, filtered, found)
    return found


def _warn_of_composition(estimate: Estimate, filtered: Filtered, paths: MeanPaths) -> None:
    """Warn if series that enter or leave move the regressors' means, and with them a path."""
    index, periods = filtered.index, paths.periods
    if all(index.common_exog + index.common_state) or isinstance(filtered.store, RemovedStore):
        return
    shifts = np.nan_to_num(composition_shifts(filtered.store)[: len(periods)])
    engine = replace(filtered.likelihood, structure=estimate.structure).engine(estimate.blocks)

    def path_at(regressors: np.ndarray) -> np.ndarray:
        return _expected_path(engine, _rows_at(filtered, periods, regressors))

    with np.errstate(over="ignore", invalid="ignore"):  # an explosive cluster
        unshifted = path_at(0 * shifts)
        moved = path_at(shifts) - unshifted
        threshold = np.fmax(
            _SHIFT_IN_CHANGES * filtered.likelihood.summary.scale, _SHIFT_IN_ERRORS * paths.error
        )
        excess = np.where(np.isfinite(paths.mean + moved), np.abs(moved) / threshold, 0)
        worst = np.unravel_index(excess.argmax(), excess.shape)
        if excess[worst] <= 1:
            return
        parts = [(path_at(shifts * one) - unshifted)[worst] for one in np.eye(shifts.shape[1])]
    names = estimate.structure.regressors.exog_names + estimate.structure.state_regressors.names
    cause = names[np.argmax(np.sign(moved[worst]) * np.array(parts))]
    warn(
        "The mean paths set each regressor to its mean over the series that are present in each "
        f"period, and those series change. That alone moves the path of cluster {worst[0]} by "
        f"{moved[worst]:.3g} between {index.calendar.show(periods[0])} and "
        f"{index.calendar.show(periods[worst[1]])}, mostly through {cause!r}. For the path of one "
        f"kind of series, pass exog with the values of {listing(_given_columns(filtered))}: a "
        "table indexed by time, or a dict with a number for each.",
        SpecificationWarning,
    )


def _expected_path(engine: Engine, rows: PanelArrays) -> np.ndarray:
    """Return the expected outcomes, (K, periods, p), of one series with the given regressors."""
    return engine.with_matrices(re_cov=None, scale_coef=None).mean_path(rows)


def _rows_at(filtered: Filtered, periods: np.ndarray, values: np.ndarray) -> PanelArrays:
    """Return one series whose ``exog`` and then ``exog_state`` are the columns of ``values``."""
    structure, none = filtered.structure, np.zeros((len(periods), 0))
    exog, exog_state = np.hsplit(values, [len(structure.regressors.exog_names)])
    regressors = {"exog": exog, "exog_state": exog_state, "exog_re": none, "exog_scale": none}
    rows = blank_rows(structure.k_endog, periods[:1], np.array([len(periods)]), regressors)
    return structure.first_state.of_new_rows(rows, np.zeros((1, exog_state.shape[1])))


def _regressors(
    filtered: Filtered, periods: np.ndarray, given: RegressorsLike | None
) -> PanelArrays:
    """Return the one series whose regressors are those of a mean path."""
    first_state = filtered.structure.first_state
    if given is not None and not first_state.uses_openings:
        return _read_exog(filtered, periods, given)
    usual = _rows_at(filtered, periods, filtered.regressor_means[: len(periods)])
    if given is None:
        return usual
    # A change in the regressors must not move the path before it happens.
    return first_state.with_past_of(_read_exog(filtered, periods, given), usual)


def _given_columns(filtered: Filtered) -> list[str]:
    """Return the names of the regressors that a user may give for a mean path."""
    if filtered.formulas:
        return filtered.formulas.future_columns
    return list(dict.fromkeys(period_names(filtered.index)))


def _read_exog(filtered: Filtered, periods: np.ndarray, given: Any) -> PanelArrays:
    """Read a mean path's regressors from a table, or from a dict with one number for each."""
    times = filtered.index.calendar.labels(periods)
    if isinstance(given, Mapping) and all(np.ndim(value) == 0 for value in given.values()):
        known = _given_columns(filtered)
        if unknown := [name for name in given if name not in known]:
            raise ValueError(
                f"exog has {listing(unknown)}, but the regressors are {listing(known)}."
            )
        given = pd.DataFrame(dict(given), times)
    index, one = filtered.index.for_new_series(1), np.zeros(1, dtype=int)
    origin = np.average(filtered.origins, axis=0, weights=filtered.series_weights)[None]
    rows = future_rows(filtered, index, given, one, periods[:1], np.array([len(periods)]), origin)
    _check_all_used(filtered, periods, given)
    return rows


def _check_all_used(filtered: Filtered, periods: np.ndarray, given: Any) -> None:
    """Refuse a regressor table with unused rows, or only warn if they are plainly other periods.

    Reading has already found a row for every period, and has refused arrays of any other length.
    """
    index, given = filtered.index, native(given)
    tables = list(given.values()) if isinstance(given, Mapping) else [given]
    tables = [table for table in tables if isinstance(table, PANDAS)]
    if len(tables) > 1 and any(table.ndim > 1 for table in tables):  # one for each series
        tables = [pd.concat(dict(enumerate(tables)))]
    table = max(tables, key=len, default=None)
    if table is None or len(table) <= len(periods):
        return
    first, last = (index.calendar.show(period) for period in periods[[0, -1]])
    fact = (
        f"exog has {len(table)} rows, but a mean path has one for each of the {len(periods)} "
        f"periods from {first} to {last}"
    )
    has_series = table.index.nlevels > 1 or _has_key(
        table, index.form.groups, index.series.name, "series"
    )
    has_default_index = is_unnamed_integers(table.index) and table.index[0] == 0
    has_times = _has_key(table, index.form.time, index.calendar.name, "time")
    if has_series or (has_default_index and not has_times):
        raise ValueError(
            f"{fact}. Pass one row a period, for one series. To compare values of a regressor, "
            "call mean_paths once for each value."
        )
    warn(f"{fact}. The rows of other periods are not used.")


def _has_key(table: pd.Series | pd.DataFrame, *keys: Any) -> bool:
    return any(name in getattr(table, "columns", ()) for name in key_names(table, *keys))
