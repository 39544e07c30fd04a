"""The results of a bootstrap."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._common import arguments
from .._common.types import BootstrapKind
from .._fitting.normalisation import relative_entries
from .._inference.bootstrap import Replicate, count_failures
from .._inference.covariance import entry_status
from .._inference.dynamics import quantities
from .._inference.estimate import Estimate
from .._prediction.filtered import Filtered
from .notes import bootstrap_notes
from .tables import Report, Table, figure

_STABLE = 0.9  # the share of replicates in which a series must keep its cluster
_NORMALISED = 1e-10  # an entry this near 1 in every replicate is set by a normalisation
_WHOLE = 1e-9  # keeps a rank that is a whole number from being rounded down


class Bootstrap:
    """The replicates of a bootstrap and their summaries, from `MLGSSMResults.bootstrap`.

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

    Examples
    --------
    This continues the example of `MLGSSMResults`. Use some hundreds of replications in practice.

    >>> bootstrap = results.bootstrap(replications=19)
    >>> bootstrap.params.shape, bootstrap.stability.shape
    ((19, 12), (193,))
    """

    _weight_notes: tuple[str, ...] = ()  # pickles of the first release have none

    def __init__(
        self,
        estimate: Estimate,
        filtered: Filtered,
        kind: BootstrapKind,
        replicates: list[Replicate],
    ) -> None:
        good = [one for one in replicates if not one.failure]
        self.kind = kind
        self.replications = len(replicates)
        self.failures = count_failures(replicates)
        self.n_failed = len(replicates) - len(good)
        self.n_swapped = sum(one.swapped for one in good)
        self.params = pd.DataFrame([one.params for one in good], columns=estimate.layout.names)
        kept = np.array([one.kept for one in good])
        self.stability = pd.Series(kept.mean(axis=0), filtered.index.series, name="stability")
        self._weight_notes = bootstrap_notes(filtered, kind)
        self._structure = estimate.structure
        self._estimates = estimate.params
        status = entry_status(filtered.likelihood, estimate.identification, estimate.in_basis)
        # A normalisation may set an entry: fixed series scales set a model's only variance to 1.
        is_one = np.isclose(self.params.to_numpy(), 1, _NORMALISED, 0).all(axis=0)
        self._identified = (status == "") & ~(relative_entries(filtered.structure) & is_one)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_spec" in state:  # pickled by the first release
            state["_structure"] = state.pop("_spec").structure()
        vars(self).update(state)

    @property
    def _draws(self) -> pd.DataFrame:
        return self.params * np.where(self._identified, 1, np.nan)

    @property
    def bse(self) -> pd.Series:
        """Standard deviations of the replicates; NaN for entries that are fixed or unidentified."""
        return self._draws.std()

    def cov_params(self) -> pd.DataFrame:
        """Return the replicates' covariance, which `MLGSSMResults.t_test` takes as ``cov_p``.

        Examples
        --------
        >>> test = results.t_test("beta.const[0] = beta.const[1]", cov_p=bootstrap.cov_params())
        """
        return self._draws.cov()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals of level 1 - `alpha`, in the columns 0 and 1.

        Examples
        --------
        >>> lower, upper = bootstrap.conf_int(alpha=0.1).loc["weight[0]"]
        >>> print(lower < results.weights[0] < upper)
        True
        """
        return _percentiles(self._draws, alpha).set_axis([0, 1], axis=1)

    def dynamics(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of `MLGSSMResults.dynamics`, with bootstrap errors and intervals.

        Examples
        --------
        >>> bootstrap.dynamics(alpha=0.1).columns.tolist()
        ['coef', 'std_err', 'ci_lower', 'ci_upper']
        """
        structure = self._structure
        anchor = structure.layout.unpack(self._estimates)
        table = pd.Series(quantities(structure, anchor)).to_frame("coef")
        replicates = map(structure.layout.unpack, self.params.to_numpy())
        draws = pd.DataFrame([pd.Series(quantities(structure, one, anchor)) for one in replicates])
        with np.errstate(invalid="ignore"):
            table["std_err"] = draws.std()
        return table.join(_percentiles(draws, alpha)).rename_axis(["cluster", "quantity"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise the identified parameters with their bootstrap errors and intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary

        Examples
        --------
        >>> text = bootstrap.summary(alpha=0.1).as_text()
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
        causes = f": {self.failures}" if self.failures else ""
        notes = [
            f"{self.n_failed} of {self.replications} replicates failed and are left out{causes}. "
            f"{self.n_swapped} were renumbered so that their clusters match the fit's.",
            f"{(self.stability < _STABLE).sum()} of {len(self.stability)} series change cluster in "
            "more than a tenth of the replicates.",
        ]
        return Report(
            [Table(f"Bootstrap ({self.kind})", header, rows)], [*notes, *self._weight_notes]
        )


def _percentiles(draws: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Return percentile limits without interpolation, since a half-life may be infinite."""
    tail = arguments.probability(alpha) / 2
    ordered = np.sort(draws.to_numpy(), axis=0)
    rank = max(int(tail * (len(ordered) + 1) + _WHOLE) - 1, 0)
    return pd.DataFrame({"ci_lower": ordered[rank], "ci_upper": ordered[-1 - rank]}, draws.columns)
