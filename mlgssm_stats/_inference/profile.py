"""Confidence intervals from the profile likelihood, for parameters and for the dynamics.

They keep the values that a likelihood-ratio test does not reject. The ratio is divided by the
factor by which the reported variance exceeds that of the information (Rao and Scott, 1984). So
these intervals follow ``cov_type`` and the small-sample corrections, as the Wald intervals do.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._common.linalg import diagonal
from .._data.progress import counting, progress
from .._data.workers import cores
from .._fitting.normalisation import needs_normalisation, normaliser
from .._fitting.origin import nearer_origin
from .._fitting.profiling import Quantities, Side, profile_limits
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Blocks
from .._panel import warn
from .covariance import CovOptions
from .dynamics import dynamics_table, quantities, ranges_of_dynamics, with_derived_limits
from .estimate import Estimate, Precision
from .multipliers import long_run_effects
from .root_scales import root_scale
from .standard_errors import estimate_covariance

_GUESS = 0.1  # of a quantity's size, for the first step where it has no standard error
_MIN_SIZE = 1e-3  # of a parameter's generic value, for the size of one that is near zero
_AT_FLOOR = 2  # a noise variance below this multiple of its floor counts as at the floor
_NEAR_ZERO = 1e-6  # the factor that takes a variance from its floor to nearly zero
_NOTABLE_GAIN = 0.1  # of log-likelihood over the estimate's, which causes a warning
_WITH_INTERVAL = ("", "boundary", "flat", "separated")  # the statuses of estimated parameters


class Profiler:
    """The profile likelihood of an estimate, on the data to which it was fitted."""

    def __init__(self, estimate: Estimate, likelihood: Likelihood, alpha: float) -> None:
        estimate = estimate.with_errors(likelihood)
        if estimate.degeneracy.collapsed.any():
            raise ValueError(
                "A cluster has collapsed, so the likelihood has no maximum to profile. See "
                "results.diagnoses."
            )
        self.estimate, self.likelihood, self.alpha = estimate, likelihood, alpha
        self.maximum = estimate.precision.maximum

    @cached_property
    def _unadjusted(self) -> Estimate:
        """The estimate at the exact maximum, with unadjusted observed-information errors."""
        estimate, maximum = self.estimate, self.maximum
        covariance = estimate_covariance(
            self.likelihood, maximum, maximum, estimate.identification, CovOptions("oim"), False
        )
        precision = Precision(estimate.identification, covariance, maximum)
        return replace(estimate, params=maximum, precision=precision)

    def of_parameters(self, positions: np.ndarray) -> np.ndarray:
        """Return profile limits of the given parameters; NaN for fixed or unidentified ones."""
        estimate, layout = self.estimate, self.estimate.layout
        table = pd.DataFrame(estimate.structure.ranges.T, columns=["least", "most"])
        table["coef"], table["std_err"] = estimate.params, estimate.covariance.errors
        table["at_maximum"], table["unadjusted"] = self.maximum, self._unadjusted.covariance.errors
        table["is_inverted"] = np.isin(np.arange(layout.size), layout.positions("scale_df"))
        limits = np.full((layout.size, 2), np.nan)
        estimated = positions[np.isin(estimate.covariance.status[positions], _WITH_INTERVAL)]
        for owner in np.unique(layout.owner[estimated]):
            at = np.unique(estimated[layout.owner[estimated] == owner])
            limits[at] = self._limits(partial(np.take, indices=at, axis=-1), table.iloc[at])
        # The floor of a noise variance is a device of the fit, and stands for zero.
        if "obs_cov" in layout.blocks:
            at = diagonal(layout.index["obs_cov"])
            limits[at, 0] *= limits[at, 0] > _AT_FLOOR * self.likelihood.summary.least_noise
        return limits[positions]

    def of_dynamics(self) -> pd.DataFrame:
        """Return the table of roots, ARMA form and long-run effects, with profile limits."""
        wald = dynamics_table(self.estimate, self.alpha)
        unadjusted = dynamics_table(self._unadjusted, self.alpha)
        names = wald.index.get_level_values(1)
        table = wald.assign(at_maximum=unadjusted["coef"], unadjusted=unadjusted["std_err"])
        table[["least", "most"]] = ranges_of_dynamics(self.estimate.structure, names)
        table["is_inverted"] = names.str.startswith("period.")
        # A quantity without an error is set by the model, or says nothing beyond a root's sign.
        scale, kind = root_scale(self.estimate.structure), names.str.split(".").str[0]
        table = table[table["std_err"].notna() & ~kind.isin(scale.derived(np.zeros(0)))]
        limits = ["ci_lower", "ci_upper"]
        wald[limits] = np.nan
        for k, rows in table.groupby(level="cluster"):
            function = partial(self._dynamics, k, list(rows.index.get_level_values(1)))
            found = self._limits(function, rows)
            # The roots are in order of size, so one root's limit also widens those that it bounds.
            is_root = rows.index.get_level_values(1).str.startswith(f"{scale.leading}.")
            at = np.flatnonzero(is_root)[:: scale.sign]
            found[at, 0] = np.fmin.accumulate(found[at, 0])
            found[at, 1] = np.fmax.accumulate(found[at, 1][::-1])[::-1]
            most_persistent = int(scale.sign > 0)
            found[at, most_persistent] = scale.beyond_limit(found[at, most_persistent])
            wald.loc[rows.index, limits] = found
        wald[limits] = with_derived_limits(scale, wald.index, wald[limits].to_numpy(copy=True))
        return wald

    def _dynamics(self, k: int, names: list[str], params: np.ndarray) -> np.ndarray:
        """Evaluate the named dynamic quantities of cluster k, naming roots by rank of modulus."""
        structure = self.estimate.structure

        def of_cluster(values: np.ndarray) -> Blocks:
            blocks = structure.layout.unpack(values)
            return {name: block.take([k], axis=values.ndim - 1) for name, block in blocks.items()}

        blocks = of_cluster(params)
        found = quantities(structure, blocks, of_cluster(self.maximum), by_rank=True)
        found |= long_run_effects(structure, blocks)
        return np.stack([found[0, name] for name in names], axis=-1)

    def _limits(
        self, function: Callable[[np.ndarray], np.ndarray], table: pd.DataFrame
    ) -> np.ndarray:
        """Return profile limits, (quantities, 2), for the quantities that ``function`` computes.

        The ``table`` has a row for each, with its estimate, errors and range. A quantity that
        ``is_inverted`` may be infinite, so its inverse is profiled.
        """
        value, coef, error, unadjusted, is_inverted = (
            table[name].to_numpy()
            for name in ("at_maximum", "coef", "std_err", "unadjusted", "is_inverted")
        )
        ends = table[["least", "most"]].to_numpy(dtype=float)
        with np.errstate(all="ignore"):
            correction = np.where(value == 0, 1, coef / value)  # m / (m - 1), for a variance
            widening = np.nan_to_num(error / unadjusted / correction, nan=1.0)
            ends = np.where(is_inverted[:, None], 1 / ends[:, ::-1], ends)
            step = np.where(is_inverted, unadjusted / value**2, unadjusted)
            guess = _GUESS * np.where(is_inverted, 1, np.maximum(np.abs(value), _MIN_SIZE))
        critical = stats.norm.isf(self.alpha / 2) * widening
        step = critical * np.where(step > 0, step, guess)
        sides = [
            Side(j, sign * step[j], end, critical[j])
            for j in range(len(table))
            for sign, end in zip((-1, 1), ends[j], strict=True)
        ]

        def profiled(params: np.ndarray) -> np.ndarray:
            values = function(params)
            return np.divide(1, values, out=values.copy(), where=is_inverted)

        limits = self._search(profiled, sides).reshape(-1, 2)
        with np.errstate(divide="ignore"):
            limits = np.where(is_inverted[:, None], 1 / limits[:, ::-1], limits)
        return limits * correction[:, None]

    def _search(
        self, function: Callable[[np.ndarray], np.ndarray], sides: list[Side]
    ) -> np.ndarray:
        """Search the profile likelihood for the confidence limit on each of the given sides."""
        # The optimiser works on centred data and ignores the normalisations, so both are restored
        # before function is evaluated.
        likelihood, maximum, origin = self.likelihood, self.maximum, nearer_origin(self.likelihood)
        if origin:
            likelihood, maximum = origin.likelihood, origin.to_centred(maximum)
        normalised = needs_normalisation(likelihood) and normaliser(
            likelihood, likelihood.assess(maximum)
        )

        def reported(params: np.ndarray) -> np.ndarray:
            params = normalised(params) if normalised else params
            return origin.from_centred(params) if origin else params

        def as_reported(params: np.ndarray) -> np.ndarray:
            return function(reported(params))

        sizes = _MIN_SIZE * np.abs(self.estimate.identification.generic)
        sizes = np.where(sizes > 0, sizes, _MIN_SIZE)
        free = np.flatnonzero(likelihood.free(self.estimate.in_basis))
        # Find the parameters on which the quantities depend.
        with cores(None), progress("Profiling", None), counting(len(free), "parameters") as done:
            here, support = as_reported(maximum), []
            for at in free:
                nudged = maximum.copy()
                nudged[at] += _MIN_SIZE * (abs(maximum[at]) + sizes[at])
                with np.errstate(all="ignore"):
                    support += [at] * (not np.array_equal(as_reported(nudged), here))
                done(1)
        with cores(None), progress("Profiling", None):
            found = Quantities(as_reported, np.array(support, dtype=int), sizes[support])
            limits, at_limits, gain, highest = profile_limits(likelihood, maximum, found, sides)
        if gain > _NOTABLE_GAIN:
            warn(
                f"Profiling found a log-likelihood that is {gain:.3g} higher than that of these "
                "estimates, so they are not the maximum and the intervals are too wide. To go on "
                f"from there, fit the model again with start_params={reported(highest).tolist()}",
                ConvergenceWarning,
            )
        for j, (side, params) in enumerate(zip(sides, at_limits, strict=True)):
            # The floor stands for zero. An MA root near 1 moves by its square root, and so visibly.
            if (noiseless := self._without_floor(params)) is not None:
                with np.errstate(all="ignore"):
                    value = as_reported(noiseless)[side.quantity]
                is_beyond = (value - limits[j]) * side.first_step > 0
                limits[j] = value if is_beyond else limits[j]
        return limits

    def _without_floor(self, params: np.ndarray) -> np.ndarray | None:
        """Set scalar noise variances at their floor to nearly 0; return None if there are none."""
        at = self.estimate.layout.positions("obs_cov")
        if self.estimate.structure.k_endog > 1 or not len(at):
            return None
        at = at[params[at] < _AT_FLOOR * self.likelihood.summary.least_noise]
        noiseless = params.copy()
        noiseless[at] *= _NEAR_ZERO
        return noiseless if len(at) else None
