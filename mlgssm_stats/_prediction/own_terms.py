"""How a series' own effects and its volatility enter the rows of a panel."""

from __future__ import annotations

import numpy as np

from .._engines.kalman.system import System


def effect_loadings(system: System, exog_re: np.ndarray) -> np.ndarray:
    """(..., p, effects) from regressors (..., slopes). Effects go by term, then by variable."""
    p, rows = system.k_endog, exog_re.shape[:-1]
    if not system.k_effects:
        return np.zeros((*rows, p, 0))
    levels = system.k_effects // p - exog_re.shape[-1]
    terms = np.concatenate([np.ones((*rows, levels)), exog_re], axis=-1)
    return (terms[..., None, :, None] * np.eye(p)[:, None]).reshape(*rows, p, system.k_effects)


def volatility(system: System, exog_scale: np.ndarray) -> np.ndarray:
    """(K, ...) from regressors (..., columns)."""
    if not system.heterogeneity:
        return np.ones((len(system.coef), *exog_scale.shape[:-1]))
    return np.exp(np.einsum("kg,...g->k...", system.heterogeneity.scale_coef, exog_scale))
