"""Standard errors at a boundary, from the information of all the identified parameters.

Holding a variance at zero treats it as known, and makes the other errors too small. But the
observed information need not be positive in the directions that leave a boundary, since the score
is not zero there. So those directions take the expected information, which is the sum of the outer
products of the scores of series simulated from the fit.

The two are joined by the formula for a partitioned inverse. The scores that leave the boundary are
regressed on those that stay on it. The coefficients say how the other parameters follow a variance
that leaves zero, and the residuals say how well that variance is determined. The directions on the
boundary keep their observed information, so only the added part has any simulation error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import softmax

from .._common.linalg import column_norms, identity_rows, least_squares, symmetric_root
from .._data.store import MemoryStore
from .._fitting.degeneracy import EMPTY
from .._likelihood.likelihood import Likelihood
from .._likelihood.scores import series_scores
from .._model.blocks import Kind
from .._model.equations import MEAN_BLOCKS
from .._prediction.draw import draw_like
from .._prediction.series_estimates import fixed_part
from .._prediction.traverse import final_states
from .axes import Axes
from .large_matrices import product
from .many_effects import moves_of_effects

_MAX_SERIES = 1000  # simulated from each cluster; the added error is then right to about 3%
_MIN_SERIES = 200
_SERIES_PER_DIRECTION = 10
_ENOUGH_VALUES = 400_000  # in the whole simulation; fewer series are drawn to stay within it
_MAX_SCORES = 20_000_000  # series times parameters
_OFFSET = 0.382  # of an evenly spaced sample; a half could fall exactly between two series
_INDEPENDENT = 1e-9  # the least singular value of a set of unit vectors that counts as a direction
# The observed information includes the score times the curvature of the boundary. Where the
# expected information is below this share of it, that term has made most of it.
_OVERSTATED = 0.25
_NO_SCORE = 1e-50  # so little that only a cluster without weight can have given it
_NO_INFORMATION = 1e-7  # the root of an information that is only rounding error


class Released(NamedTuple):
    """The information of the parameters when none is held on a boundary."""

    axes: Axes  # along which the information is the identity
    flat: np.ndarray  # (params, directions) that have no information
    exits: np.ndarray  # (params, directions) as given, each scaled to its standard error


def release_boundary(
    held: Axes, exits: np.ndarray, k_redundant: int, onto_axes: Callable[[np.ndarray], np.ndarray]
) -> Released | None:
    """Extend the information from the directions on a boundary to those that leave it.

    ``held`` has the first, and ``exits`` the second as columns of changes in the parameters. Of all
    of them, ``k_redundant`` are known to be unidentified. ``onto_axes`` writes rows of coordinates
    as columns that combine the held axes. The result is None if the model is too large for the
    simulation, or if its scores overflow.
    """
    likelihood, layout = held.reparam.likelihood, held.reparam.layout
    is_of_mean = np.zeros(layout.size, dtype=bool)
    is_of_mean[layout.positions(*MEAN_BLOCKS)] = True
    is_of_mean[layout.positions_of_kind(Kind.LOGIT)] = True
    if _SERIES_PER_DIRECTION * np.count_nonzero(~is_of_mean) * layout.size > _MAX_SCORES:
        return None
    relevant = _relevant_directions(held, is_of_mean, onto_axes)
    scores = _simulated_scores(likelihood, held.reparam.origin.params, relevant.shape[1])
    staying = held.combined(relevant)
    # Time effects that have no axes of their own are predictors too, and are regressed out first.
    if (moves := moves_of_effects(staying)).size:
        on_moves = least_squares(np.nan_to_num(scores @ moves), scores)
        scores -= scores @ moves @ on_moves

    on_boundary, leaving = staying.project(scores), scores @ exits
    if not (np.isfinite(on_boundary).all() and np.isfinite(leaving).all()):
        return None
    sizes = column_norms(leaving)
    has_score = sizes > _NO_SCORE
    exits, leaving = (part / np.where(has_score, sizes, 1) for part in (exits, leaving))
    expected, eigenvectors = np.linalg.eigh(product(on_boundary.T))
    is_reliable = expected > _OVERSTATED
    reliable, overstated = eigenvectors[:, is_reliable], eigenvectors[:, ~is_reliable]

    predictors, responses = on_boundary @ reliable, np.hstack([on_boundary @ overstated, leaving])
    coef = predictors.T @ responses / expected[is_reliable, None]
    residuals = responses - predictors @ coef
    # The inverse of a sample's information is too large by this factor, as for a Wishart matrix.
    inflation = len(scores) / (len(scores) - len(expected) - exits.shape[1])
    _, values, vectors = np.linalg.svd(residuals * np.sqrt(inflation), full_matrices=False)
    is_flat = values < _NO_INFORMATION
    is_flat[len(values) - min(k_redundant, len(values)) :] = True
    mixing = vectors.T / np.where(is_flat, 1, values)

    along = np.hstack([overstated, np.zeros((len(expected), exits.shape[1]))]) - reliable @ coef
    added = held.combined(relevant @ along @ mixing, exits @ mixing[overstated.shape[1] :])
    if moves.size:
        added = replace(added, leaving=added.leaving_or_zeros - moves @ added.project(on_moves))
    kept = held.without(relevant @ overstated)
    return Released(
        kept.joined(added.take(~is_flat)), added.take(is_flat).in_params, exits * has_score
    )


def _relevant_directions(
    held: Axes, is_of_mean: np.ndarray, onto_axes: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return orthonormal combinations of the axes that may be confounded with leaving a boundary.

    The scores of means are uncorrelated with those of variances, so thousands of time effects need
    no simulation. It is enough to move each other parameter in two ways: with the mean held, and
    with the mean following it as the observed information says.
    """
    slopes = np.abs(held.reparam.pull_back(identity_rows(~is_of_mean)))
    coordinates = (slopes > _INDEPENDENT * slopes.max(axis=1, keepdims=True, initial=0)).sum(0) > 0
    columns = np.hstack([held.in_params[~is_of_mean].T, onto_axes(identity_rows(coordinates))])
    columns = columns[:, columns.any(axis=0)]
    if not columns.size:
        return columns
    return scipy.linalg.orth(columns / column_norms(columns), _INDEPENDENT)


def _simulated_scores(likelihood: Likelihood, params: np.ndarray, k_directions: int) -> np.ndarray:
    """Return scores of simulated series, whose outer products sum to the expected information.

    The series have the lengths, missing values and regressors of the panel's. Equally many are
    drawn from every cluster, so that a small cluster is measured as well as a large one.
    """
    structure, layout, summary = likelihood.structure, likelihood.layout, likelihood.summary
    affordable = _ENOUGH_VALUES * summary.n_series // (summary.cells.sum() * layout.k_clusters)
    size = int(np.clip(affordable, _MIN_SERIES, _MAX_SERIES))
    size = max(size, _SERIES_PER_DIRECTION * k_directions // layout.k_clusters)

    blocks = layout.unpack(params)
    engine, sample = likelihood.engine(blocks), likelihood.store.sample(size, by_shape=True)
    originals = fixed_part(structure, lambda: final_states(MemoryStore(sample), engine))
    prior = softmax(likelihood.prior(blocks).of(sample, np.arange(sample.n_series)), axis=1)
    weights = sample.weight_or_ones * summary.n_series / sample.weight_or_ones.sum()
    rng, rows = np.random.default_rng(0), []
    for k, cumulative in enumerate(np.cumsum(prior.T * weights, axis=1)):
        if cumulative[-1] < EMPTY:
            continue
        chosen = cumulative.searchsorted((np.arange(size) + _OFFSET) / size * cumulative[-1])
        like = replace(sample.take(chosen), weight=None)
        fixed_terms = originals and originals.take(chosen)
        panel = draw_like(engine, like, np.full(size, k), rng, fixed_terms, symmetric_root)
        rows.append(series_scores(likelihood.on(panel), params) * np.sqrt(cumulative[-1] / size))
    return np.vstack(rows)
