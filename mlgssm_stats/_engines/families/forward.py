"""Carry latent vectors forward through rows whose values are not used, as moments or as draws."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._common.linalg import psd_factor, side_by_side, times, tr
from ..._model.rows import at_rows
from ..protocol import Root
from .latent import Latent, Moments


def _steps(latent: Latent) -> tuple[np.ndarray, Iterator[tuple[int, np.ndarray]]]:
    """Return the runs from the longest, and for each step the rows of those that reach it."""
    order = np.argsort(-latent.lengths, kind="stable")
    lengths, starts = latent.lengths[order], latent.starts[order]
    going = np.searchsorted(-lengths, -np.arange(lengths[0]))
    return order, ((step, starts[:count] + step) for step, count in enumerate(going))


def predict_predictors(latent: Latent) -> np.ndarray:
    """Return the cumulants (3, K, rows, p) of the linear predictors, given no value."""
    order, steps = _steps(latent)
    found, moments = np.empty((3, *latent.shape)), latent.first.at(order)
    with np.errstate(over="ignore", invalid="ignore"):  # an explosive cluster, far ahead
        for step, rows in steps:
            now, moments = latent.system.at(rows), moments.at(slice(len(rows)))
            moments = moments.advanced(now) if step else moments
            found[:, :, rows] = moments.of_predictors(now)
    return found


def draw_predictors(
    latent: Latent, rng: np.random.Generator, root: Root = psd_factor
) -> np.ndarray:
    """Draw the linear predictors (K, rows, p), from ``latent.first`` alone."""
    system, (order, steps) = latent.system, _steps(latent)
    n, vectors = system.transition.shape[-1], draw_vectors(latent.first.at(order), rng, root)
    inputs = latent.by_row(system.state_intercept + system.state_input)
    shocks = inputs + times(root(system.state_cov), rng.standard_normal(inputs.shape))
    by_row = np.empty((*inputs.shape[:2], vectors.shape[-1]))
    for step, rows in steps:
        vectors = vectors[:, : len(rows)]
        if step:
            carried = times(at_rows(system.transition, rows), vectors[..., :n])
            vectors[..., :n] = carried + shocks[:, rows]
        by_row[:, rows] = vectors
    return system.obs_mean + times(side_by_side(system.design, system.effect_design), by_row)


def draw_vectors(moments: Moments, rng: np.random.Generator, root: Root) -> np.ndarray:
    """Draw vectors with a given mean and covariance, and about the given third cumulants."""
    factor, z = root(np.nan_to_num(moments.cov)), rng.standard_normal(moments.mean.shape)
    if moments.third.size:  # add the quadratic term of Cornish and Fisher, and whiten again
        inverse, third = np.linalg.pinv(factor, rcond=1e-6), np.nan_to_num(moments.third) / 6
        for _ in range(3):
            third = np.einsum("...ai,...ijk->...jka", inverse, third)
        z = z + np.einsum("...ijk,...j,...k->...i", third, z, z) - np.einsum("...ijj->...i", third)
        flat = third.reshape(*z.shape, -1)
        cov = np.eye(z.shape[-1]) + 2 * flat @ tr(flat)
        z = np.linalg.solve(np.linalg.cholesky(cov), z[..., None])[..., 0]
    return moments.mean + times(factor, z)
