"""The bootstrap, and the test of the number of clusters that rests on it."""

from __future__ import annotations

import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._estimation.fit import fit
from .._estimation.problem import Problem
from .._estimation.source import Source
from .._estimation.workers import cores, in_jobs, progress
from .._inference.bootstrap import Replicate, null_ratio, replicate
from .._inference.covariance import entry_status
from .._inference.dynamics import quantities
from .._inference.inference import Inference
from .._inference.order import fit_above
from .._report.tables import Report, Table, figure
from . import arguments
from .core import CoreResults

_MOST_REPLICATIONS = 1_000_000


class Bootstrap:
    """What `MLGSSMResults.bootstrap` returns.

    Attributes
    ----------
    params : DataFrame
        A row for each replicate that succeeded, its clusters aligned with the fit's.
    stability : Series
        For each series, the share of replicates whose parameters keep it in its cluster.
    replications, n_failed, n_swapped : int
        Replicates asked for; those left out; those whose clusters had to be renumbered.
    failures : dict
        The number of failures of each kind.
    kind : str
    """

    def __init__(
        self, inference: Inference, series: pd.Index, kind: str, replicates: list[Replicate]
    ) -> None:
        self.kind, self.replications = kind, len(replicates)
        self.failures = dict(Counter(one.failure for one in replicates if one.failure))
        self.n_failed = sum(self.failures.values())
        good = [one for one in replicates if not one.failure]
        if not good:
            raise ValueError(
                f"Every replicate failed: {self.failures}. Try fewer clusters or states."
            )
        self._spec, self._estimates = inference.problem.spec, inference.params
        self.params = pd.DataFrame([one.params for one in good], columns=self._spec.layout.names)
        self.stability = pd.Series(
            np.mean(np.array([one.kept for one in good]), axis=0), series, name="stability"
        )
        self.n_swapped = sum(one.swapped for one in good)
        self._identified = (
            entry_status(inference.problem, inference.identification, inference.in_basis) == ""
        )

    @property
    def _draws(self) -> pd.DataFrame:
        return self.params * np.where(self._identified, 1, np.nan)

    @property
    def bse(self) -> pd.Series:
        """Standard deviations of the replicates; NaN for entries that are fixed or unidentified."""
        return self._draws.std()

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the replicates, which `MLGSSMResults.t_test` takes as ``cov_p``."""
        return self._draws.cov()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals of level 1 - `alpha`, in the columns 0 and 1."""
        return _percentiles(self._draws, alpha).set_axis([0, 1], axis=1)

    def dynamics(self, alpha: float = 0.05) -> pd.DataFrame:
        """The roots and ARMA form of `MLGSSMResults.dynamics`, with percentile intervals."""
        unpack = self._spec.layout.unpack
        anchor = unpack(self._estimates)
        table = pd.Series(quantities(self._spec, anchor, anchor)).to_frame("coef")
        draws = pd.DataFrame(
            [
                pd.Series(quantities(self._spec, unpack(row), anchor))
                for row in self.params.to_numpy()
            ]
        )
        with np.errstate(invalid="ignore"):
            table["std_err"] = draws.std()
        return table.join(_percentiles(draws, alpha)).rename_axis(["cluster", "quantity"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """The identified parameters with their bootstrap errors and intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        table = pd.concat([self.bse, self.conf_int(alpha)], axis=1)
        rows = [
            [name, figure(value), *map(figure, row)]
            for name, value, row, shown in zip(
                table.index, self._estimates, table.to_numpy(), self._identified, strict=True
            )
            if shown
        ]
        header = ["", "coef", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        notes = [
            f"{self.n_failed} of {self.replications} replicates failed and are left out"
            f"{f': {self.failures}' if self.failures else ''}. {self.n_swapped} were renumbered to "
            "match the fit.",
            f"{(self.stability < 0.9).sum()} of {len(self.stability)} series change cluster in "
            "more than a tenth of the replicates.",
        ]
        return Report([Table(f"Bootstrap ({self.kind})", header, rows)], notes)


def _percentiles(draws: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Order statistics, with no interpolation, since a half-life may be infinite."""
    ordered, tail = np.sort(draws.to_numpy(), axis=0), arguments.probability(alpha) / 2
    rank = max(int(tail * (len(ordered) + 1) + 1e-9) - 1, 0)
    return pd.DataFrame({"ci_lower": ordered[rank], "ci_upper": ordered[-1 - rank]}, draws.columns)


@dataclass(frozen=True)
class ClusterTest:
    """What `MLGSSMResults.test_clusters` returns.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood over one cluster fewer.
    pvalue : float
        At least 1 / (1 + the number of replicates that succeeded).
    null_statistics : ndarray
        The statistic in those replicates.
    n_failed : int
    """

    statistic: float
    pvalue: float
    null_statistics: np.ndarray
    n_failed: int

    def __repr__(self) -> str:
        return (
            f"<Bootstrap likelihood-ratio test: statistic={self.statistic:.3f}, "
            f"pvalue={self.pvalue:.4f}, replicates={len(self.null_statistics)}, "
            f"failed={self.n_failed}>"
        )


class ResamplingResults(CoreResults):
    def bootstrap(
        self,
        replications: int = 199,
        kind: str = "parametric",
        rng: Any = 0,
        n_jobs: int | None = None,
        disp: bool | None = None,
    ) -> Bootstrap:
        """Refit on artificial panels, each run starting from these estimates.

        Parameters
        ----------
        replications : int
        kind : {"parametric", "series"}
            Simulate from the fit, with the panel's own gaps and regressors; or draw whole series
            with replacement, which does not rely on the model being right.
        rng, n_jobs, disp
            As for `MLGSSM.fit`.

        Returns
        -------
        Bootstrap
        """
        arguments.choice(kind, "kind", ("parametric", "series"))
        problem = self._gathered()
        if kind == "series" and self.n_series < 2:
            raise ValueError('kind="series" needs several series. Use kind="parametric".')
        task = partial(replicate, problem, self._fitted.params, kind)
        with cores(arguments.jobs(n_jobs)), progress("Bootstrap", disp):
            replicates = in_jobs(task, _generators(replications, rng), n_jobs)
        result = Bootstrap(self._inference, self._fitted.labels.series, kind, replicates)
        _warn_of_failures(result.n_failed, replications)
        return result

    def test_clusters(
        self,
        replications: int = 99,
        rng: Any = 0,
        n_jobs: int | None = None,
        disp: bool | None = None,
    ) -> ClusterTest:
        """Bootstrap likelihood-ratio test of the null that one cluster fewer would do.

        Each replicate repeats this fit's search, so the test costs about `replications` fits.

        Parameters
        ----------
        replications : int
        rng, n_jobs, disp
            As for `MLGSSM.fit`.

        Returns
        -------
        ClusterTest
        """
        found = self._fit
        if self.k_clusters < 2:
            raise ValueError("test_clusters needs a fit with at least two clusters.")
        if (
            found is None
            or found.options.method != "em"
            or found.collapsed
            or self._fitted.problem.fixed
        ):
            raise ValueError(
                'test_clusters compares maxima, so it needs a fit by method="em" with no '
                "constraints and no collapsed cluster."
            )
        large = self._gathered()
        small = replace(large, spec=replace(large.spec, k_clusters=self.k_clusters - 1))
        first, *generators = _generators(replications, rng, extra=1)
        with cores(arguments.jobs(n_jobs)), progress("Bootstrap", disp):
            null = fit(small, found.options, None, first, n_jobs)
            llf = found.trace[-1]
            if llf < null.trace[-1]:
                llf = fit_above(large, [(small, null)], found.options, 0, n_jobs).trace[-1]
            ratios = np.array(
                in_jobs(partial(null_ratio, small, null, large, found.options), generators, n_jobs)
            )
        statistic, valid = 2 * max(llf - null.trace[-1], 0), ratios[~np.isnan(ratios)]
        _warn_of_failures(replications - len(valid), replications)
        pvalue = (1 + np.sum(valid >= statistic)) / (1 + len(valid))
        return ClusterTest(statistic, float(pvalue), valid, replications - len(valid))

    def _gathered(self) -> Problem:
        """Replicates are whole panels, so they need the data in one place."""
        problem = self._fitted.problem
        if self._inference.problem is not problem:
            raise ValueError(
                "These parameters were estimated on other data. Bootstrap that fit, or refit."
            )
        return replace(problem, source=Source(problem.source.series(np.arange(self.n_series))))


def _generators(replications: Any, rng: Any, extra: int = 0) -> list[np.random.Generator]:
    size = arguments.count(replications, "replications", most=_MOST_REPLICATIONS)
    return np.random.default_rng(arguments.generator(rng).integers(2**63)).spawn(size + extra)


def _warn_of_failures(failed: int, replications: int) -> None:
    if failed > replications / 10:
        warnings.warn(
            f"{failed} of {replications} replicates failed and are left out, which may bias the "
            "result. The model may have more clusters or states than the data support.",
            ConvergenceWarning,
            stacklevel=3,
        )
