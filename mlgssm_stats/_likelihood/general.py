"""The E-step and the forecast variances of an engine that offers no shortcuts for them."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._common.linalg import tr
from .._data.arrays import PanelArrays, batches_by_length, blank_rows, mean_square_change
from .._data.store import Shard
from .._engines.protocol import BatchSums, Engine, EStep
from .._engines.states import BATCH_VALUES, States
from .._model.blocks import Blocks
from .._model.equations import ALL_MATRICES, SERIES_MATRICES
from .._model.innovations import Innovations
from .._model.statistics import Places

_KEPT_VALUES = 100_000  # of a shard that is prepared once, and not at every step


class _Batch(NamedTuple):
    series: np.ndarray
    rows: PanelArrays | None = None  # as the likelihood takes them, if they are kept between steps


def _for_likelihood(shard: Shard) -> PanelArrays:
    return shard.arrays.for_likelihood()


class GeneralEStep(EStep):
    """An E-step from an engine's likelihoods, scores and smoothed states, series by series."""

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        matrices, equations, rank = (
            self.engine.matrices,
            self.engine.equations,
            len(self.engine.lead),
        )
        n, p, calendar = equations.k_states, equations.k_endog, matrices["time_effects"].shape[-2:]
        width = n + matrices["obs_coef"].shape[-1] + matrices["state_coef"].shape[-1]
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("llf", "series", "squared_weights"), ())
        shapes |= {"periods": (), "path_count": calendar, "path_precision": calendar}
        shapes |= {"precision": (), "first_precision": (), "cells": (), "peak_precision": (p,)}
        shapes |= {"moments": (width, width), "last_outer": (n, n)}
        shapes |= {
            name: matrices[name].shape[rank + 1 :] for name in ALL_MATRICES if name in matrices
        }
        return shapes | ({"obs_cov": (p,)} if equations.independent_noise else {})

    @cached_property
    def places(self) -> Places:
        size, fields = places = Places.in_order(self._shapes)
        moments, n = places.positions("moments"), self.engine.equations.k_states
        split = n + self._shapes["obs_coef"][1]
        for name, columns in ("obs", np.r_[:split]), ("state", np.r_[:n, split : len(moments)]):
            fields[f"{name}_moments"] = moments[np.ix_(columns, columns)], (len(columns),) * 2
        fields["products"] = slice(1, size), (size - 1,)
        return places

    def batches(self, shard: Shard) -> list[_Batch]:
        each = math.prod(self.engine.lead) * self.engine.k_clusters * self.places.size
        if shard.arrays.endog.size <= _KEPT_VALUES and shard.arrays.n_series * each <= BATCH_VALUES:
            return [_Batch(np.arange(shard.arrays.n_series), shard.cached(_for_likelihood))]
        lengths = np.ones(shard.arrays.n_series, dtype=int)
        return [_Batch(series) for series in batches_by_length(lengths, BATCH_VALUES // each)]

    def run(self, arrays: PanelArrays, batch: _Batch, sets: np.ndarray) -> BatchSums:
        K = self.engine.k_clusters
        if batch.rows:
            rows = replace(batch.rows, weight=arrays.weight)
        else:
            rows = arrays.take(batch.series).for_likelihood()
        engine = self.engine.of_clusters((K * sets[:, None] + np.arange(K)).ravel())
        loglike, found = self._series_statistics(engine, rows)
        shape, loglike = loglike.shape, loglike.reshape(-1, len(sets), K).swapaxes(0, 1)
        total, posterior = self._posterior(rows, sets, loglike)
        share = posterior * rows.weight_or_ones[:, None]

        weight = share.swapaxes(0, 1).reshape(*shape, 1)
        sums = np.zeros((shape[0] if self.by_series else 1, shape[1], self.places.size))
        for name, values in found.items():
            if len(at := self.places.positions(name).ravel()):
                values = weight * values.reshape(*values.shape[:2], -1)
                if np.isnan(values).any():  # as under a cluster that a series cannot be in
                    values = np.where(weight == 0, 0, values)
                sums[..., at] = values if self.by_series else values.sum(axis=0)
        by_set = sums.reshape(-1, len(sets), K, self.places.size).swapaxes(0, 1)
        llf = total * rows.weight_or_ones
        by_set[..., 0, 0] = llf if self.by_series else llf.sum(axis=1, keepdims=True)
        return BatchSums(by_set if self.by_series else by_set[:, 0], loglike, share)

    def _posterior(
        self, rows: PanelArrays, sets: np.ndarray, loglike: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each series' log-likelihood under the mixture (sets, S), and its posterior."""
        if self.prior is None:
            return logsumexp(loglike, axis=2), np.ones(loglike.shape)
        prior = self.prior.of(rows, np.arange(rows.n_series)).reshape(-1, *loglike.shape[1:])[sets]
        return self.prior.combine(np.where(prior == -np.inf, prior, prior + loglike))

    def _series_statistics(self, engine: Engine, rows: PanelArrays) -> tuple[np.ndarray, Blocks]:
        """Return each series' log-likelihood and E-step sums by cluster, not yet weighted."""
        ones, observed = np.ones((1, 1)), ~np.isnan(rows.endog)[None]
        count = rows.sum_by_period(observed, self._shapes["path_count"][0])
        found = {"series": ones, "squared_weights": rows.weight_or_ones[:, None]}
        found |= {"periods": rows.lengths[:, None], "path_count": count, "path_precision": count}
        found |= {"precision": ones, "first_precision": ones}
        if not (self.score or self.moments):
            return engine.loglike(Shard(rows)), found

        loglike, gradient = engine.score(Shard(rows))
        found |= {name: value * (1 + name.endswith("_cov")) for name, value in gradient.items()}
        if self.moments or engine.matrices.keys() & {"scale_df", "scale_coef"}:
            batches = engine.states(Shard(rows), smooth=True)
            series, parts = zip(*((x.series, _moments(engine, x)) for x in batches), strict=True)
            order = np.argsort(np.concatenate(series))
            found |= {name: np.concatenate([x[name] for x in parts])[order] for name in parts[0]}
        return loglike, found


def _moments(engine: Engine, states: States) -> Blocks:
    """Return the sums by which the optimiser sizes its steps, and by which it sees a collapse."""
    arrays, rows, batch = states.arrays, states.rows, states.arrays.take(states.series)
    w, (mean, cov) = 1 / np.nan_to_num(states.scale[0], nan=1.0), states.smoothed_states()
    calm = (
        states.inside[:, None] / states.padded(engine.by_row(batch).volatility) + 0 * w[..., None]
    )
    endog = states.endog
    seen = ~np.isnan(endog)[:, None]

    # The regressors of y[t] and of x[t+1] follow the states.
    following = np.roll(arrays.exog_state[rows], -1, axis=1) * (rows < rows[:, -1:])[..., None]
    columns = engine.equations.obs_regressors(states.times, arrays.exog[rows]), following
    tiled = (np.broadcast_to(x[:, None], (*mean.shape[:3], x.shape[2])) for x in columns)
    h, n = np.concatenate([mean, *tiled], axis=3), mean.shape[3]
    moments = w[..., None, None] * (tr(h * calm[..., None]) @ h)
    moments[..., :n, :n] += (calm[..., None, None] * cov).sum(axis=2)

    peak_precision = calm.max(axis=2)[..., None]
    if not engine.matrices.get("scale_df", np.ones(1)).any():
        peak_precision = peak_precision * w[..., None] * mean_square_change(endog)[:, None]
    by_row = ((w[..., None] * calm)[..., None] * seen).swapaxes(0, 1)[:, states.inside]
    return {
        "moments": moments,
        "precision": w,
        "first_precision": w * calm[..., 0],
        "path_precision": batch.sum_by_period(by_row, engine.matrices["time_effects"].shape[1]),
        "cells": (states.precision > 0).sum(axis=(2, 3)) + 0 * w,
        "peak_precision": peak_precision,
    }


def general_innovations(engine: Engine, periods: int) -> Innovations:
    """Return each cluster's forecast variances on a complete series, by filtering one."""
    lead, K, p = engine.lead, engine.k_clusters, engine.equations.k_endog
    engine = engine.of_clusters(np.arange(math.prod(lead) * K)).linearised
    no_path = engine.matrices["time_effects"][:, :0]
    engine = engine.with_matrices(time_effects=no_path, **dict.fromkeys(SERIES_MATRICES))
    k_exog = engine.matrices["obs_coef"].shape[-1] - len(engine.equations.trend_powers)
    widths = {"exog": k_exog, "exog_state": engine.matrices["state_coef"].shape[-1]}
    regressors = {name: np.zeros((periods, width)) for name, width in widths.items()}
    if timing := engine.equations.timing:
        regressors["time"] = timing.origin + timing.gap * np.arange(1, periods + 1)
    rows = blank_rows(p, np.zeros(1, dtype=int), np.array([periods]), regressors)
    (states,) = engine.states(Shard(replace(rows, endog=np.zeros((periods, p)))))
    precision = states.precision.reshape(*lead, K, periods, p)
    return Innovations(np.divide(1, precision, out=np.zeros(precision.shape), where=precision > 0))
