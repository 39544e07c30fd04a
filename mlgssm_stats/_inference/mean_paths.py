"""Each cluster's expected path over the calendar, with the standard error of that mean."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._common.data_types import At, RegressorsLike
from .._data.arrays import PanelArrays, blank_rows
from .._data.period_means import composition_shifts
from .._data.store import RemovedStore
from .._engines.protocol import Engine
from .._engines.states import History
from .._fitting.origin import shift_of_params
from .._model.blocks import Blocks
from .._model.families.base import Family, NonGaussian
from .._model.families.marginal import Marginal
from .._panel import listing, native, warn
from .._panel.axis import PANDAS, is_unnamed_integers
from .._panel.lookup import key_names
from .._panel.regressors.kinds import period_names
from .._prediction.filtered import Filtered
from .._prediction.forecast import future_rows
from .._prediction.regressor_curves import TIME, Abscissa
from .._prediction.requested import check_constants
from .delta import delta
from .estimate import Estimate
from .path_points import PathPoints, read_path_points

# A shift of a path is reported if it exceeds both thresholds.
_SHIFT_IN_ERRORS = 2.0  # standard errors of the path
_SHIFT_IN_CHANGES = 0.25  # typical changes of the outcome from one period to the next


class MeanPaths(NamedTuple):
    labels: pd.Index  # of the points, which by default are times
    times: np.ndarray | None  # their positions on the calendar or the clock, if they have any
    mean: np.ndarray  # (K, points, p)
    error: np.ndarray  # the standard error of the mean
    family: Family
    trials: Any  # of a binomial outcome, which broadcast to (points, p)

    def limits(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        margin = stats.norm.isf(alpha / 2) * self.error
        lower, upper = self.family.wald_limits(self.mean, margin, self.trials)
        return lower, upper

    def table(self, filtered: Filtered, alpha: float) -> pd.DataFrame:
        columns = ("mean", "mean_se", "mean_ci_lower", "mean_ci_upper")
        values = np.stack([self.mean, self.error, *self.limits(alpha)], axis=-1)
        k, point, j = np.indices(self.mean.shape).reshape(3, -1)
        levels = {"cluster": k, "point": self.labels.to_flat_index()[point]}
        names = ["cluster", self.labels.name]
        if len(variables := filtered.index.variables) > 1:
            levels["variable"] = np.array(variables, dtype=object)[j]
            names.append("variable")
        index = pd.MultiIndex.from_arrays(list(levels.values()), names=names)
        return pd.DataFrame(values.reshape(-1, len(columns)), index, columns)


def mean_paths(
    estimate: Estimate,
    filtered: Filtered,
    exog: RegressorsLike | None,
    at: At | None = None,
    along: Abscissa = TIME,
) -> MeanPaths:
    """Return each cluster's expected outcome at some points, with delta-method standard errors.

    The points are those of ``at``, or else run ``along`` a column. The regressors take the values
    in ``exog``, or by default their means at each point.
    """
    structure, summary = estimate.structure, filtered.likelihood.summary
    if structure.k_diffuse and not structure.family.is_gaussian:
        raise ValueError(
            "With fixed levels a count's likelihood is conditional on each series' total, so a "
            "cluster has no mean path. The exponentials of its coefficients are ratios of rates. "
            'For mean paths, use series_effects="random".'
        )
    unknown = structure.time_effects.unknown(estimate.effect_counts, summary.n_periods)
    periods = np.arange(summary.first_entry, unknown.shape[1])
    if not len(periods):
        raise ValueError("These series start after the last time effect that was estimated.")
    check_constants(filtered, exog, at)
    points = read_path_points(filtered, exog, at, along)
    is_default = points is None
    if points is None:
        labels = filtered.index.calendar.labels(periods)
        points = PathPoints(
            labels.rename("time" if labels.name is None else labels.name), periods, None
        )
    path_of, rows = _path_function(filtered, periods, points, exog)
    engine_at = replace(filtered.likelihood, structure=structure).engine

    def paths(blocks: Blocks) -> np.ndarray:
        return path_of(engine_at(blocks)).ravel()

    shape = structure.k_clusters, len(points.labels), structure.k_endog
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
    blank = estimate.degeneracy.empty[:, None, None]
    if unknown.any():
        blank = blank | unknown[:, points.times]
    mean, error = (np.where(blank, np.nan, part.reshape(shape)) for part in (values, errors))
    family = structure.family
    trials = family.trials_of(rows) if isinstance(family, NonGaussian) else None
    found = MeanPaths(points.labels, points.times, mean, error, family, trials)
    if exog is None and is_default:
        _warn_of_composition(estimate, filtered, found, periods)
    return found


def _path_function(
    filtered: Filtered, periods: np.ndarray, points: PathPoints, exog: RegressorsLike | None
) -> tuple[Callable[[Engine], np.ndarray], PanelArrays]:
    """Return the function that gives an engine's expected outcomes (K, points, p).

    Also return a row for each point, with its regressors.
    """
    structure, times = filtered.structure, points.times
    if points.exog is None:
        assert times is not None
        rows, places = _regressors(filtered, periods, exog), np.searchsorted(periods, times)
        _check_covered(filtered, periods, times)
        at_points = replace(rows, **rows.at_rows(places))
        return lambda engine: _expected_path(engine, rows)[:, places], at_points

    # Each point is a series of one row, which gives all of the mean but that of the states.
    size, first = len(points.labels), filtered.likelihood.summary.first_and_last[0]
    times = np.full(size, first) if times is None else times
    singles = _blank(filtered, times, np.ones(size, dtype=int), points.exog)
    if structure.why_mean_needs_sample:
        _check_covered(filtered, np.array([first, np.inf]) if structure.timing else periods, times)
    if not structure.has_state_mean:
        return lambda engine: _of_singles(engine, singles, np.zeros(2)), singles

    if structure.timing:
        course = np.unique(np.append(times, first))
        rows = _blank(
            filtered,
            course,
            np.array([len(course)]),
            np.zeros((len(course), points.exog.shape[1])),
        )
    else:
        course, rows = periods, _regressors(filtered, periods, None)
        rows = replace(rows, exog=np.zeros(rows.exog.shape))
    places = np.searchsorted(course, times)

    def path(engine: Engine) -> np.ndarray:
        bare = _mean_only(engine)
        mean, variance = (bare.mean_path(rows) - bare.by_row(rows).obs_mean)[:, places], 0.0
        if not structure.family.is_gaussian:
            since_start, at_start = (bare.predict(x, History()).variance for x in (rows, singles))
            variance = (since_start[places] - at_start).swapaxes(0, 1)
        return _of_singles(engine, singles, (mean, variance))

    return path, singles


def _of_singles(engine: Engine, singles: PanelArrays, of_states: Any) -> np.ndarray:
    """Return the expected outcomes of series of one row, given what the states add over time.

    That is their mean, and the change in their variance since the start.
    """
    mean = (
        _mean_only(engine).by_row(singles).obs_mean + of_states[0] + np.zeros(singles.endog.shape)
    )
    if not isinstance(family := engine.family, NonGaussian):
        return mean
    _, variance, shape = (part.swapaxes(0, 1) for part in engine.predict(singles, History()))
    return Marginal(family, mean, variance + of_states[1], shape).moments()[0]


def _blank(
    filtered: Filtered, times: np.ndarray, lengths: np.ndarray, exog: np.ndarray
) -> PanelArrays:
    """Return series with the columns of ``mean_kinds`` at some times, and zero for any others."""
    structure, index = filtered.structure, filtered.index
    regressors = _split(exog, {x.values_field: len(x.names(index)) for x in filtered.mean_kinds})
    regressors["exog_state"] = np.zeros((len(times), len(structure.state_regressors.given_names)))
    start = times[lengths.cumsum() - lengths]
    if structure.timing:
        regressors["time"], start = times, np.zeros(len(lengths), dtype=np.int64)
    return structure.with_columns(blank_rows(structure.k_endog, start, lengths, regressors))


def _split(columns: np.ndarray, widths: dict[str, int]) -> dict[str, np.ndarray]:
    """Divide columns among the named arrays of a panel."""
    return dict(zip(widths, np.hsplit(columns, np.cumsum(list(widths.values()))), strict=False))


def _check_covered(filtered: Filtered, covered: np.ndarray, times: Any) -> None:
    if (is_outside := (times < covered[0]) | (times > covered[-1])).any():
        show = filtered.index.calendar.show
        raise ValueError(
            f"at: the mean path runs from {show(covered[0])}"
            + (f" to {show(covered[-1])}" if np.isfinite(covered[-1]) else " on")
            + f", since it depends on {filtered.structure.why_mean_needs_sample}. So it has no "
            f"value at {show(times[is_outside][0])}."
        )


def _warn_of_composition(
    estimate: Estimate, filtered: Filtered, paths: MeanPaths, periods: np.ndarray
) -> None:
    """Warn if series that enter or leave move the regressors' means, and with them a path."""
    index = filtered.index
    if all(index.common_exog + index.common_state) or isinstance(filtered.store, RemovedStore):
        return
    shifts = np.nan_to_num(composition_shifts(filtered.store)[: len(periods)])
    engine = replace(filtered.likelihood, structure=estimate.structure).engine(estimate.blocks)

    # A Gaussian path is linear in the regressors, so its shift is the same from any origin.
    origin = np.nan_to_num(filtered.regressor_means[: len(periods)]) * (
        not engine.family.is_gaussian
    )

    def path_at(shift: np.ndarray) -> np.ndarray:
        regressors = origin + np.pad(shift, [(0, 0), (0, origin.shape[1] - shift.shape[1])])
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
    if isinstance(family := engine.family, NonGaussian):
        return Marginal(family, *engine.predict(rows, History())).moments()[0].swapaxes(0, 1)
    return _mean_only(engine).mean_path(rows)


def _mean_only(engine: Engine) -> Engine:
    return engine.with_matrices(re_cov=None, scale_coef=None)


def _rows_at(filtered: Filtered, periods: np.ndarray, values: np.ndarray) -> PanelArrays:
    """Return one series with given values of the columns of ``Filtered.regressor_means``."""
    structure = filtered.structure
    widths = {
        "exog": len(structure.regressors.exog_names),
        "exog_state": len(structure.state_regressors.names),
    }
    widths |= {x.values_field: len(x.names(filtered.index)) for x in filtered.mean_kinds[1:]}
    if "exog_re" in widths:  # with any seasonal terms
        widths["exog_re"] = len(structure.series_effects.slopes)
    regressors = _split(values, widths)
    rows = blank_rows(structure.k_endog, periods[:1], np.array([len(periods)]), regressors)
    return structure.first_state.of_new_rows(rows, np.zeros((1, widths["exog_state"])))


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
