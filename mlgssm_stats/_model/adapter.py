"""The map from a statsmodels state space model's parameters to a cluster's system matrices."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import compress
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel

from .._common.linalg import jacobian, spectral_radius, symmetric, tr
from .blocks import Blocks
from .equations import COVARIANCE_MATRICES, MEAN_MATRICES

MATRICES = (
    "design", "obs_intercept", "obs_cov", "transition", "state_intercept", "selection", "state_cov"
)  # fmt: skip
_LOCK = threading.RLock()  # statsmodels' models change in place, and warning filters are global
_COMPLEX_STEP = 2.0**-200  # a power of two, so that dividing by it is exact
_REAL_STEP = 1e-6  # relative; about the cube root of the rounding error
_LEAST_SIZE = 1e-3  # of a parameter's generic value, for the step from a parameter near zero
_SAME_SLOPE = 1e-4  # relative; well above the error of central differences
_MOST_HALVINGS = 10


@contextmanager
def _quietly(category: type[Warning] = Warning) -> Iterator[None]:
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield


def first_state_runs(model: MLEModel) -> list[tuple[slice, Initialization]]:
    """Return each slice of a statsmodels model's states with its ``Initialization``."""
    initialization = model.ssm.initialization
    if initialization is None:
        raise ValueError(
            "component: the model does not initialize its first state. Give it an initialization."
        )

    def runs(start: int, init: Initialization) -> list[tuple[slice, Initialization]]:
        if init.initialization_type is not None:
            return [(slice(start, start + init.k_states), init)]
        return [run for at, block in init.blocks.items() for run in runs(start + at[0], block)]

    return runs(0, initialization)


def read_matrices(model: MLEModel, params: np.ndarray) -> Blocks:
    """Return a statsmodels model's first-period matrices, and its known first-state moments."""
    model.update(params, transformed=True)
    raw = {name: np.array(getattr(model.ssm, name)[..., 0]) for name in MATRICES}
    mean = np.zeros(model.k_states, dtype=complex)
    cov = np.zeros((model.k_states, model.k_states), dtype=complex)
    for run, init in first_state_runs(model):
        if init.initialization_type == "known":
            mean[run] = init.constant
            cov[run, run] = init.stationary_cov
    return raw | {"initial_mean": mean, "initial_cov": cov}


class ComponentAdapter:
    """A statsmodels model as a cluster, studied by building it on an artificial series.

    Parameters
    ----------
    build : callable
        Builds the model from an array (periods, variables) and, optionally, its first period.
    periods : int
        Length of the artificial series.
    scale : (p,)
        The size of the data's changes.

    Attributes
    ----------
    unit, has_units : (parameters,)
        The size of each untransformed parameter, and whether that follows the data's.
    generic : list of two (parameters,)
        Valid parameter vectors in general position.
    diffuse, stationary : tuple of slice
        The states whose first value is diffuse, and those whose first value is stationary.
    variance_powers : tuple of float
        Multiplying the parameters by these powers of a factor multiplies every covariance by it,
        and changes nothing else. Empty if no powers do.
    """

    def __init__(self, build: Callable[..., MLEModel], periods: int, scale: np.ndarray) -> None:
        self.build = build
        self.periods = periods
        self.scale = scale
        rng = np.random.default_rng(0)
        self.probe = scale * (1 + rng.standard_normal((periods, len(scale))))
        with _quietly():
            self.model = build(self.probe)
            self.names = tuple(str(name) for name in self.model.param_names)
            self.k_states = int(self.model.k_states)
            self._size = float(np.exp(np.log(self.scale).mean()))
            # DynamicFactor's transforms read its covariances, so they get a separate model.
            self._transformer = build(self.probe / self._size)
            self._transformer.update(self._transformer.start_params, transformed=True)
            self._find_units()
            self.generic = [self._draw_generic(rng) for _ in range(2)]
            self._read_structure()
            self._choose_derivatives()
            self.variance_powers = self._find_variance_powers()

    def __reduce__(self) -> tuple[Any, ...]:
        return ComponentAdapter, (self.build, self.periods, self.scale)

    def _find_units(self) -> None:
        """Find the typical size of each parameter, and how it scales with the data.

        Starting values have absolute thresholds, so they are found on data of size one. Each is
        scaled back by the power that it shows when the data are doubled.

        Each is carried back by the power of the scale that it shows when that doubles.
        """
        x, doubled = (self._default_start(c * self.probe / self._size) for c in (1, 2))
        with np.errstate(all="ignore"):
            power = np.nan_to_num(np.log2(doubled / x), posinf=0, neginf=0).round()
        self.has_units = power != 0
        self._rescale = self._size**power
        self.unit = np.where(self.has_units, 2 * np.abs(x) * self._rescale, 1.0)
        self._for_noise = x * self._rescale

    def _draw_generic(self, rng: np.random.Generator) -> np.ndarray:
        """Draw valid parameters in general position, shrinking them until the roots are stable."""
        step = self.unit * rng.uniform(0.1, 0.5, len(self.unit))
        x = self._for_noise + step
        for _ in range(_MOST_HALVINGS):  # without enforce_stationarity, a root may exceed 1
            if self._is_stable(self.transform(x)):
                return self.transform(x)
            x = np.where(self.has_units, x, x / 2)
        return self.transform(self._for_noise + step)

    def _is_stable(self, params: np.ndarray) -> bool:
        """Return whether all states that start from a stationary distribution have stable roots."""
        A = read_matrices(self.model, params)["transition"].real
        runs = first_state_runs(self.model)
        return bool(np.isfinite(A).all()) and all(
            spectral_radius(A[run, run]) < 1
            for run, init in runs
            if init.initialization_type == "stationary"
        )

    def _read_structure(self) -> None:
        raw = read_matrices(self.model, self.generic[0])
        self._shapes = {name: value.shape for name, value in raw.items()}
        self.has_intercepts = bool(raw["obs_intercept"].any() or raw["state_intercept"].any())
        kinds = [(run, init.initialization_type) for run, init in first_state_runs(self.model)]
        self.diffuse = tuple(run for run, kind in kinds if kind.endswith("diffuse"))
        self.stationary = tuple(run for run, kind in kinds if kind == "stationary")

    def _choose_derivatives(self) -> None:
        """Choose to differentiate the matrices by a fixed slope, complex steps or differences."""
        a, b = self.generic
        self._affine: tuple[np.ndarray, np.ndarray] | None = None
        differences = self._by_differences(a)
        try:
            slope = self._by_complex_steps(a)
            size = np.abs(differences).max(axis=0)
            self._takes_complex = bool((np.abs(slope - differences) <= _SAME_SLOPE * size).all())
        except (TypeError, ValueError):  # a user's model may refuse or drop the imaginary part
            self._takes_complex = False
        # Most models copy their parameters into the matrices. They need not be called again.
        if self._takes_complex and np.array_equal(slope, self._by_complex_steps(b)):
            intercept = self._flat(a) - slope @ a
            if np.array_equal(intercept + slope @ b, self._flat(b)):
                self._affine = intercept, slope

    def _find_variance_powers(self) -> tuple[float, ...]:
        """Find the power of a factor by which each parameter must grow to scale all covariances."""
        params, zeros = self.generic[0], np.zeros(len(self.names))

        def entries(log_ratios: np.ndarray, factor: float = 1.0) -> np.ndarray:
            return self.scaled_entries(params * np.exp(log_ratios), factor)

        # By Euler's theorem the powers solve a linear equation: 1 for a variance, 1/2 for its root.
        here, doubled = entries(zeros), entries(zeros, 2.0)
        size = np.where(here == 0, np.inf, np.abs(here))
        slopes = jacobian(entries, zeros, zeros + _REAL_STEP) / size[:, None]
        found = np.linalg.lstsq(np.nan_to_num(slopes), (doubled - here) / size, rcond=_SAME_SLOPE)
        powers = np.round(2 * found[0]) / 2 + 0.0
        errors = (entries(powers * np.log(2)) - doubled) / size
        return tuple(powers.tolist()) if (np.abs(errors) < _REAL_STEP).all() else ()

    @property
    def intercept_names(self) -> tuple[str, ...]:
        """The names of the parameters that move only the intercepts and the first state's mean."""
        sizes = [math.prod(shape) for shape in self._shapes.values()]
        of_mean = np.repeat([name in MEAN_MATRICES for name in self._shapes], sizes)
        moves_others = self._jacobian(self.generic[0])[~of_mean].any(axis=0)
        return tuple(compress(self.names, ~moves_others))

    def start(self, series: np.ndarray) -> np.ndarray:
        """Return unconstrained starting values for a series, or those for noise if that fails."""
        with _quietly():
            try:
                x = self._default_start(series / self._size) * self._rescale
            except (ValueError, IndexError, np.linalg.LinAlgError):  # too short, or constant
                return self._for_noise
        return x if np.isfinite(x).all() else self._for_noise

    def _default_start(self, series: np.ndarray) -> np.ndarray:
        """Return statsmodels' unconstrained starting values, with infinite ones replaced by 0."""
        x = self.untransform(np.asarray(self.build(series).start_params, dtype=float))
        return np.where(np.isinf(x), 0.0, x)  # such as a cycle's damping at its limit of 0

    def transform(self, x: np.ndarray) -> np.ndarray:
        return _or_nan(self._transformer.transform_params, x)

    def untransform(self, params: np.ndarray) -> np.ndarray:
        with _quietly(LinAlgWarning):  # variables in very different units
            return _or_nan(self._transformer.untransform_params, params)

    def _flat(self, params: np.ndarray) -> np.ndarray:
        """Return the entries of all the system matrices at one parameter vector, as one vector."""
        if self._affine:
            return self._affine[0] + self._affine[1] @ params
        with _LOCK:
            matrices = read_matrices(self.model, params)
        flat = np.concatenate([value.ravel() for value in matrices.values()])
        return flat if np.iscomplexobj(params) else flat.real

    def _jacobian(self, params: np.ndarray) -> np.ndarray:
        if self._affine:
            return self._affine[1]
        if self._takes_complex:
            return self._by_complex_steps(params)
        return self._by_differences(params)

    def _by_complex_steps(self, params: np.ndarray) -> np.ndarray:
        steps = 1j * _COMPLEX_STEP * np.eye(len(params))
        return np.array([self._flat(params + step).imag for step in steps]).T / _COMPLEX_STEP

    def _by_differences(self, params: np.ndarray) -> np.ndarray:
        size = np.abs(params) + _LEAST_SIZE * np.abs(self.generic[0])
        return jacobian(self._flat, params, _REAL_STEP * size)

    def _raw(self, params: np.ndarray) -> Blocks:
        """Return statsmodels' named matrices for each parameter vector of a stack."""
        flat = np.array([self._flat(row) for row in _rows(params)])
        raw = {}
        start = 0
        for name, shape in self._shapes.items():
            stop = start + math.prod(shape)
            raw[name] = flat[:, start:stop].reshape(*params.shape[:-1], *shape)
            start = stop
        return raw

    def matrices(self, params: np.ndarray) -> Blocks:
        """Return every cluster's system matrices from ``params`` of shape (..., K, parameters)."""
        raw = self._raw(params)
        selection = raw.pop("selection")
        return raw | {"state_cov": symmetric(selection @ raw["state_cov"] @ tr(selection))}

    def scaled_entries(self, params: np.ndarray, factor: float) -> np.ndarray:
        """Return one cluster's matrices as a vector, with the covariances times a factor."""
        matrices = self.matrices(params[None])
        matrices |= {name: factor * matrices[name] for name in COVARIANCE_MATRICES}
        return np.concatenate([value.ravel() for value in matrices.values()])

    def backpropagate(self, params: np.ndarray, gradient: Blocks) -> np.ndarray:
        """Convert derivatives in the system matrices to derivatives in the parameters."""
        raw = self._raw(params)
        R, dG = raw["selection"], gradient["state_cov"]
        of_shocks = {"selection": 2 * dG @ R @ raw["state_cov"], "state_cov": tr(R) @ dG @ R}
        of_raw, lead = gradient | of_shocks, dG.shape[:-2]
        parts = [
            of_raw[name].reshape(*lead, -1) if name in of_raw else np.zeros((*lead, shape[0]))
            for name, shape in self._shapes.items()
        ]
        slopes = np.array([self._jacobian(row) for row in _rows(params)])
        slopes = slopes.reshape(*params.shape[:-1], *slopes.shape[1:])
        return (np.concatenate(parts, axis=-1)[..., None, :] @ slopes)[..., 0, :]


def _rows(params: np.ndarray) -> np.ndarray:
    return params.reshape(-1, params.shape[-1])


def _or_nan(function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    """Apply a function to a vector, and return NaN if the vector is outside its domain."""
    try:
        with np.errstate(all="ignore"):
            return np.asarray(function(values.copy()), dtype=float)
    except (ValueError, ZeroDivisionError, np.linalg.LinAlgError):
        return np.full(len(values), np.nan)
