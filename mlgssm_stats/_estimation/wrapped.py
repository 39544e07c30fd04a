"""Any statsmodels state-space model as a cluster: the map from its parameters to its matrices."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning

from .linalg import jacobian, symmetric, tr
from .parameters import Blocks

MATRICES = (
    "design", "obs_intercept", "obs_cov", "transition", "state_intercept", "selection", "state_cov"
)  # fmt: skip
_LOCK = threading.RLock()  # statsmodels' models change in place, and warning filters are global


def first_state_runs(model: Any) -> list[tuple[slice, Any]]:
    """Each run of states with its ``Initialization``."""
    initialization = model.ssm.initialization
    if initialization is None:
        raise ValueError("component: the model does not initialize its first state.")

    def runs(start: int, init: Any) -> list[tuple[slice, Any]]:
        if init.initialization_type is not None:
            return [(slice(start, start + init.k_states), init)]
        return [run for at, block in init.blocks.items() for run in runs(start + at[0], block)]

    return runs(0, initialization)


class Wrapped:
    """A component, read off a model that was built on an artificial series.

    Parameters
    ----------
    build : callable
        From an array (periods, variables), and optionally its first period, to a model.
    periods : int
        Length of the artificial series.
    scale : (p,)
        The size of the data's changes. It sets ``unit``, the size of each untransformed parameter.
    """

    def __init__(self, build: Callable[..., Any], periods: int, scale: np.ndarray) -> None:
        self.build, self.periods, self.scale = build, periods, scale
        rng = np.random.default_rng(0)
        self.probe = scale * (1 + rng.standard_normal((periods, len(scale))))
        with _LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.model = build(self.probe)
            self.names = tuple(str(name) for name in self.model.param_names)
            self.k_states = int(self.model.k_states)

            # Starting values have absolute thresholds, so they are found on data of size one, and
            # carried back by the power of the scale that each parameter shows when that doubles.
            self._size = float(np.exp(np.log(scale).mean()))
            x, doubled = (self._own_start(c * self.probe / self._size) for c in (1, 2))
            with np.errstate(all="ignore"):
                power = np.nan_to_num(np.log2(doubled / x), posinf=0, neginf=0).round()
            self.has_units, self._rescale = power != 0, self._size**power
            self.unit = np.where(self.has_units, 2 * np.abs(x) * self._rescale, 1.0)
            self._for_noise = x = x * self._rescale
            self.generic = [
                self.transform(x + self.unit * rng.uniform(0.1, 0.5, len(x))) for _ in range(2)
            ]
            self._read_structure()

    def __reduce__(self) -> tuple[Any, ...]:
        return Wrapped, (self.build, self.periods, self.scale)

    def _read_structure(self) -> None:
        a, b = self.generic
        raw = self.read(self.model, a)
        self._shapes = {name: value.shape for name, value in raw.items()}
        self.has_intercepts = bool(raw["obs_intercept"].any() or raw["state_intercept"].any())
        self.diffuse = np.zeros(self.k_states, dtype=bool)
        runs = first_state_runs(self.model)
        for run, init in runs:
            self.diffuse[run] = init.initialization_type.endswith("diffuse")
        self.stationary = tuple(
            run for run, init in runs if init.initialization_type == "stationary"
        )

        # Complex steps are exact, but a user's model may drop the imaginary part.
        self._affine: tuple[np.ndarray, np.ndarray] | None = None
        self._takes_complex = False
        differences = self._jacobian(a)
        self._takes_complex = True
        try:
            slope = self._jacobian(a)
            size = np.abs(differences).max(axis=0)
            self._takes_complex = bool((np.abs(slope - differences) <= 1e-4 * size).all())
        except (TypeError, ValueError):
            self._takes_complex = False
        # Most models copy their parameters into the matrices. They need not be called again.
        if self._takes_complex and np.array_equal(slope, self._jacobian(b)):
            intercept = self._flat(a) - slope @ a
            if np.array_equal(intercept + slope @ b, self._flat(b)):
                self._affine = intercept, slope

    def start(self, series: np.ndarray) -> np.ndarray:
        """The model's own untransformed starting values, or those for noise if it finds none."""
        with _LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                x = self._own_start(series / self._size) * self._rescale
            except (ValueError, IndexError, np.linalg.LinAlgError):  # too short, or constant
                return self._for_noise
        return x if np.isfinite(x).all() else self._for_noise

    def _own_start(self, series: np.ndarray) -> np.ndarray:
        """One at the very end of its range, as a cycle's damping of 0, moves to the middle."""
        x = self.untransform(np.asarray(self.build(series).start_params, dtype=float))
        return np.where(np.isinf(x), 0.0, x)

    def transform(self, x: np.ndarray) -> np.ndarray:
        return self._convert(self.model.transform_params, x)

    def untransform(self, params: np.ndarray) -> np.ndarray:
        with _LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore", LinAlgWarning)  # variables in very different units
            return self._convert(self.model.untransform_params, params)

    @staticmethod
    def _convert(function: Callable[[np.ndarray], Any], values: np.ndarray) -> np.ndarray:
        """NaN outside the function's domain."""
        try:
            with np.errstate(all="ignore"):
                return np.asarray(function(values.copy()), dtype=float)
        except (ValueError, ZeroDivisionError, np.linalg.LinAlgError):
            return np.full(len(values), np.nan)

    @staticmethod
    def read(model: Any, params: np.ndarray) -> Blocks:
        """The matrices of the first period, and the part of the first state that is given."""
        model.update(params, transformed=True)
        raw = {name: np.array(getattr(model.ssm, name)[..., 0]) for name in MATRICES}
        mean = np.zeros(model.k_states, dtype=complex)
        cov = np.zeros((model.k_states, model.k_states), dtype=complex)
        for run, init in first_state_runs(model):
            if init.initialization_type == "known":
                mean[run], cov[run, run] = init.constant, init.stationary_cov
        return raw | {"initial_mean": mean, "initial_cov": cov}

    def _flat(self, params: np.ndarray) -> np.ndarray:
        if self._affine:
            return self._affine[0] + self._affine[1] @ params
        with _LOCK:
            flat = np.concatenate(
                [value.ravel() for value in self.read(self.model, params).values()]
            )
        return flat if np.iscomplexobj(params) else flat.real

    def _jacobian(self, params: np.ndarray) -> np.ndarray:
        if self._affine:
            return self._affine[1]
        if self._takes_complex:
            h = 2.0**-200
            return (
                np.array(
                    [self._flat(params + step).imag for step in 1j * h * np.eye(len(params))]
                ).T
                / h
            )
        return jacobian(
            self._flat, params, 1e-6 * (np.abs(params) + 1e-3 * np.abs(self.generic[0]))
        )

    def _raw(self, params: np.ndarray) -> Blocks:
        flat = np.array([self._flat(row) for row in params])
        raw, at = {}, 0
        for name, shape in self._shapes.items():
            size = shape[0] * shape[-1] if len(shape) == 2 else shape[0]
            raw[name] = flat[:, at : at + size].reshape(-1, *shape)
            at += size
        return raw

    def matrices(self, params: np.ndarray) -> Blocks:
        """Every cluster's matrices, from ``params`` of shape (K, parameters)."""
        raw = self._raw(params)
        selection = raw.pop("selection")
        return raw | {"state_cov": symmetric(selection @ raw["state_cov"] @ tr(selection))}

    def pull(self, params: np.ndarray, grad: Blocks) -> np.ndarray:
        """Derivatives in the parameters from those in the matrices: the chain rule."""
        raw = self._raw(params)
        R, dG = raw["selection"], grad["state_cov"]
        grad = grad | {"selection": 2 * dG @ R @ raw["state_cov"], "state_cov": tr(R) @ dG @ R}
        lead = dG.shape[:-2]
        parts = [
            grad[name].reshape(*lead, -1) if name in grad else np.zeros((*lead, shape[0]))
            for name, shape in self._shapes.items()
        ]
        slopes = np.array([self._jacobian(row) for row in params])
        return (np.concatenate(parts, axis=-1)[..., None, :] @ slopes)[..., 0, :]
