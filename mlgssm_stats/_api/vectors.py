"""Check the parameters that users pass, as a vector or as matrices."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._estimation.linalg import scaled_eigh, spectral_radius
from .._estimation.parameters import COVARIANCES
from .._estimation.specification import Specification


def read_params(spec: Specification, params: Any, name: str = "params") -> np.ndarray:
    """A copy as floats. A labelled vector is matched by name."""
    names = spec.layout.names
    if isinstance(params, Mapping):
        params = pd.Series(params)
    if isinstance(params, pd.Series) and not pd.api.types.is_integer_dtype(params.index):
        if set(params.index) != set(names) or len(params) != len(names):
            odd = sorted(map(str, set(params.index) ^ set(names)))[:5]
            raise ValueError(f"{name} does not have this model's parameters; they differ in {odd}.")
        params = params[names]
    values = _floats(params, name)
    if values.shape != (len(names),):
        raise ValueError(
            f"{name} must hold the model's {len(names)} parameters, not shape {values.shape}. "
            "model.pack(...) builds it from matrices."
        )
    return values


def check_valid(spec: Specification, params: np.ndarray, name: str, slack: float = 1e-8) -> None:
    """That they describe a distribution. ``slack`` allows for rounding."""
    blocks = spec.layout.unpack(params)
    weights = blocks.get("weights", np.ones(1))
    if (weights < -slack).any() or abs(weights.sum() - 1) > max(slack, 1e-6):
        raise ValueError(f"{name}: weights must be non-negative and sum to one, not {weights}.")
    if spec.component:
        blocks |= spec.component.matrices(blocks["component_params"])
    for block in [block for block in COVARIANCES if block in blocks]:
        cov = blocks[block]
        least = np.linalg.eigvalsh(cov)[:, 0]
        size = np.abs(cov).max(axis=(1, 2))
        bad = (scaled_eigh(cov)[0][:, 0] < -1e3 * slack) & (least < -1e-6 * slack * size)
        if bad.any():
            raise ValueError(
                f"{name}: {block} of cluster {bad.argmax()} is not positive semidefinite."
            )
    for run in spec.stationary:
        radius = spectral_radius(blocks["transition"][:, run, run])
        if (radius >= 1 - 1e-10).any():
            raise ValueError(
                f"{name}: the transition of cluster {radius.argmax()} has a root of modulus "
                f"{radius.max():.4g}, but a stationary first state needs all below 1."
            )


def pack(spec: Specification, given: Mapping[str, Any]) -> np.ndarray:
    layout = spec.layout
    given = {name: value for name, value in given.items() if value is not None}
    if spec.k_clusters == 1 and "weights" in layout.index:
        given.setdefault("weights", [1.0])
    if set(given) != set(layout.index):
        extra, absent = (
            sorted(set(given) - set(layout.index)),
            sorted(set(layout.index) - set(given)),
        )
        problem = (
            f"This model has no {', '.join(extra)}" if extra else f"pack needs {', '.join(absent)}"
        )
        raise ValueError(f"{problem}. Its parameters are {', '.join(layout.index)}.")

    blocks = {name: _block(name, given[name], index) for name, index in layout.index.items()}
    params = layout.pack(blocks)
    for name, back in layout.unpack(params).items():
        if np.abs(back - blocks[name]).max() > 1e-9 * np.abs(back).max():
            demands = ["symmetric"] * (name in COVARIANCES)
            demands += ["diagonal"] * (name == "obs_cov" and spec.diagonal)
            shared = (layout.index[name][0] == layout.index[name][-1]).any() and len(back) > 1
            demands += ["equal across clusters where it is shared"] * bool(shared)
            raise ValueError(f"{name} must be {' and '.join(demands)}.")
    check_valid(spec, params, "pack")
    return params


def _block(name: str, value: Any, index: np.ndarray) -> np.ndarray:
    """Axes of length one may be left out, and the cluster axis of a block that is all shared."""
    array, shape = _floats(value, name), index.shape
    if name == "time_effects" and isinstance(value, pd.DataFrame) and shape[2] == 1:
        array = array.T  # as results.time_effects has them, period by cluster
    if name == "membership_coef":
        if array.shape == (shape[0] - 1, shape[1]):
            array = np.vstack([np.zeros(shape[1]), array])
        if array.shape == shape:
            return array - array[0]
    elif array.squeeze().shape == index.squeeze().shape and array.ndim <= index.ndim:
        if array.ndim < index.ndim or array.shape == shape:
            return array.reshape(shape)
    elif (index == index[0]).all() and array.squeeze().shape == index[0].squeeze().shape:
        return np.broadcast_to(array.reshape(shape[1:]), shape)
    raise ValueError(f"{name} must have shape {shape}, cluster axis first, not {array.shape}.")


def _floats(value: Any, name: str) -> np.ndarray:
    if np.iscomplexobj(value):
        raise TypeError(f"{name} must be real. For derivatives, model.score is exact.")
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from error
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has a value that is not finite.")
    return array
