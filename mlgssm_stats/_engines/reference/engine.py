"""The reference engine and its exact score."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._common.linalg import block_diagonal, diagonal, side_by_side, tr
from ..._data.arrays import batches_by_length
from ..._data.progress import tick
from ..._data.store import Shard
from ..._model.blocks import Blocks
from ..._model.equations import Equations
from ..gaussian import GaussianEngine
from ..series_terms.scale import df_score
from ..series_terms.states import combine_columns
from ..states import BATCH_VALUES
from .recursions import kalman_smoother
from .states import ReferenceStates

# Both count a row once for each cluster.
_ROWS_IN_CACHE = 30_000  # in a batch whose arrays stay in the processor's cache
_OVERHEAD = 4000  # rows of padding, which cost about as much as a further batch


class ReferenceEngine(GaussianEngine):
    """A plain Kalman filter and smoother for any matrices by row. It takes no shortcut."""

    @staticmethod
    def period_size(equations: Equations, is_balanced: bool, k_effects: int = 0) -> int:
        p, columns = equations.k_endog, 1 + k_effects + int(equations.diffuse.sum())
        m = equations.k_states + (0 if equations.independent_noise else p)
        return 3 * (m + p + columns) * (m + columns)

    def loglike(self, shard: Shard) -> np.ndarray:
        loglike = np.empty((shard.arrays.n_series, self.k_clusters))
        for series in self._batches(shard):
            loglike[series] = ReferenceStates(self, shard.arrays, series, keep=False).loglike
        return loglike

    def score(self, shard: Shard) -> tuple[np.ndarray, Blocks]:
        batches = self.states(Shard(shard.arrays.for_likelihood()))
        series, loglike, parts = zip(
            *((s.series, s.loglike, _score(s)) for s in batches), strict=True
        )
        order = np.argsort(np.concatenate(series))
        names = parts[0].keys() & self.matrices.keys()
        gradient = {name: np.concatenate([part[name] for part in parts])[order] for name in names}
        return np.concatenate(loglike)[order], gradient

    def states(
        self, shard: Shard, smooth: bool = False, reserve: int = 0
    ) -> Iterator[ReferenceStates]:
        # The smoother runs when it is first needed, with or without ``smooth``.
        return (ReferenceStates(self, shard.arrays, x, True) for x in self._batches(shard, reserve))

    def _batches(self, shard: Shard, reserve: int = 0) -> Iterator[np.ndarray]:
        k_effects = self.matrices.get("re_cov", np.zeros(0)).shape[-1]
        each_row = self.k_clusters * self.period_size(self.equations, False, k_effects) + reserve
        most_rows = min(BATCH_VALUES // each_row, _ROWS_IN_CACHE // self.k_clusters)
        for series in batches_by_length(
            shard.arrays.lengths, most_rows, _OVERHEAD / self.k_clusters
        ):
            tick()
            yield series


def _score(states: ReferenceStates) -> Blocks:
    """Return each series' derivatives (S, K, ...) of its log-likelihood in the named matrices.

    Each is the posterior mean of the derivative that holds for known coefficients and scale. So the
    columns are first combined into those whose products have these means. The formulas are in the
    table under "The reference engine" in docs/mathematics.md.
    """
    n, d, equations = states.n, states.k_diffuse, states.engine.equations
    root_w = 1 / np.sqrt(np.nan_to_num(states.scale[0], nan=1.0))[..., None, None]
    weights = _posterior_columns(states, root_w)
    filtered = states.filtered._replace(
        predicted_mean=combine_columns(states.filtered.predicted_mean, weights),
        innovation=combine_columns(states.filtered.innovation, weights),
    )
    system = states.wide
    u, D, u_state_cov, r, N = kalman_smoother(system, states.batch, filtered)
    x = filtered.predicted_mean + filtered.predicted_cov @ r  # the smoothed states

    h = states.padded(system.volatility)[..., None]
    of_noise = h * (np.square(u).sum(axis=-1) - D) / 2
    of_shocks = h[..., None] * (r @ tr(r) - N) / 2
    of_mean = root_w * r[..., :n, 0]
    before, cov_before = (np.roll(v[..., :n, :], 1, axis=2) for v in (x, filtered.filtered_cov))
    carried = states.padded(system.transition) @ cov_before[..., :n]
    of_transition = r[..., :n, :] @ tr(before) - N[..., :n, :n] @ carried
    by_period = {}
    if equations.varies("volatility"):
        of_h = by_period["volatility"] = (of_shocks * states.padded(system.state_cov)).sum(
            axis=(3, 4)
        )
        of_h[..., 0] = (of_shocks[:, :, 0] * states.first_cov).sum(axis=(2, 3)) / h[..., 0, 0]
        of_h += (of_noise * states.padded(diagonal(system.obs_cov))).sum(axis=3)
    if states.noise_is_state:
        of_noise = of_shocks[..., n:, n:]
    elif not equations.independent_noise:
        of_noise = of_noise[..., None]  # one variable, whose obs_cov is a matrix

    # In the first period, the first state takes the place of the state equation.
    found = {"initial_mean": of_mean[:, :, 0].copy()}
    if (regressors := states.batch.exog_first) is not None:
        found["initial_coef"] = found["initial_mean"][..., None] * regressors[:, None, None]
    found["initial_effects"] = -r[:, :, 0, :n] @ tr(weights[..., 1 + d :, :])
    found["initial_cov"] = of_shocks[:, :, 0, :n, :n].copy()
    of_mean[:, :, 0] = of_shocks[:, :, 0, :n, :n] = of_transition[:, :, 0] = 0
    by_period |= {
        "obs_mean": root_w * u[..., 0],
        "design": (u @ tr(x) - u_state_cov)[..., :n],
        "obs_cov": of_noise,
        "state_intercept": of_mean,
        "state_input": of_mean,
        "transition": of_transition,
        "state_cov": of_shocks[..., :n, :n],
    }
    by_row = {name: states.unpadded(value) for name, value in by_period.items()}
    by_row["initial_cov"] = found["initial_cov"]
    found |= equations.backpropagate_rows(states.engine.matrices, states.batch, by_row)

    # With Z the effects' regressors and g = Z' V^-1 e, 2 dl/d(re_cov) = E[g g' / s] - Z' V^-1 Z.
    Z = states.filtered.innovation[..., 1 + d :]
    g, information = (
        np.einsum("sktpa,sktpb->skab", Z * filtered.precision[..., None], other)
        for other in (filtered.innovation, Z)
    )
    found["re_cov"] = (g @ tr(g) - information) / 2
    found["scale_df"] = df_score(states.df, *(part[..., -1] for part in states.sums))
    return found


def _posterior_columns(states: ReferenceStates, root_w: np.ndarray) -> np.ndarray:
    """Return weights W (S, K, 1 + q, 1 + q) with W W' = E[(1, -b) (1, -b)' / s].

    Here b holds the coefficients, s is the scale, and ``root_w`` is the square root of E[1 / s].
    """
    known = states.coefficients.at(-1)
    # The diffuse likelihood has a pseudo-determinant, whose derivative needs the pseudo-inverse.
    settled = block_diagonal(known.diffuse_projection(states.k_diffuse), np.eye(states.k_effects))
    mean, factor, _ = known.of(settled @ states.root)
    weights = block_diagonal(root_w, factor)
    weights[..., 1:, :] = -side_by_side(root_w * mean[..., None], factor)
    return weights
