"""A panel filtered at an estimate. It may be the panel that was fitted, or any other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data.arrays import UNKNOWN
from .._data.period_means import regressor_means
from .._data.store import PanelStore
from .._engines.protocol import Engine
from .._engines.states import FinalStates
from .._likelihood.estep import Memberships
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Blocks
from .._model.prior import Prior
from .._model.structure import Structure
from .._panel import PERIOD_KINDS, Formulas, PanelIndex, PeriodKind, kept_labels, kept_weights
from .regressor_curves import TIME, Abscissa, regressors_along
from .traverse import final_states

_POSTERIOR_DECIMALS = 3  # posteriors that print alike count as equal


@dataclass(frozen=True)
class Retained:
    """The results for a panel that are kept when its data are removed or saved."""

    memberships: Memberships
    final_states: FinalStates
    weight_errors: np.ndarray  # (K,) these depend on the panel's membership covariates
    regressor_means: np.ndarray | None  # which the first release did not save


@dataclass(frozen=True, eq=False)
class Filtered:
    """A panel at given parameters, with its memberships and final states computed on first use."""

    likelihood: Likelihood
    index: PanelIndex
    formulas: Formulas | None  # which turn raw columns into future regressors
    params: np.ndarray  # the estimate's, with time effects for any later periods
    llf: float
    known_effects: np.ndarray  # (K, periods, p) the time effects that data or the user gave
    in_sample: bool  # the estimate belongs to this panel
    retained: Retained | None = None

    def without_data(self, retained: Retained) -> Filtered:
        return replace(self, likelihood=self.likelihood.without_data(), retained=retained)

    @property
    def structure(self) -> Structure:
        return self.likelihood.structure

    @property
    def store(self) -> PanelStore:
        return self.likelihood.store

    @property
    def n_series(self) -> int:
        return self.likelihood.summary.n_series

    @cached_property
    def blocks(self) -> Blocks:
        return self.structure.layout.unpack(self.params)

    @cached_property
    def engine(self) -> Engine:
        return self.likelihood.engine(self.blocks)

    @property
    def matrices(self) -> Blocks:
        return self.engine.matrices

    @cached_property
    def memberships(self) -> Memberships:
        if self.retained:
            return self.retained.memberships
        return self.likelihood.memberships(self.params)

    @cached_property
    def final_states(self) -> FinalStates:
        if self.retained:
            return self.retained.final_states
        return final_states(self.store, self.engine)

    @cached_property
    def regressor_means(self) -> np.ndarray:
        """The means of ``exog`` and then ``exog_state`` in each period from the first entry.

        In continuous time, each row has one of some times and then the usual ``exog`` at that time.
        The family's ``mean_fields`` come last.
        """
        if self.retained and self.retained.regressor_means is not None:
            return self.retained.regressor_means
        if self.structure.timing:
            return self.regressors_along()[1]
        names = self.structure.regressors.exog_names + self.structure.state_regressors.names
        if not (names or self.structure.family.mean_fields):
            return np.zeros((int(self.likelihood.summary.span), 0))
        return regressor_means(self.store, self.structure.family.mean_fields)

    @property
    def mean_kinds(self) -> tuple[PeriodKind, ...]:
        """The kinds of regressor on which the mean in one row depends, other than by the states."""
        fields = ("exog", *self.structure.family.mean_fields)
        return tuple(kind for kind in PERIOD_KINDS if kind.values_field in fields)

    def regressors_along(
        self, along: Abscissa = TIME, values: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        return regressors_along(
            self.store, self.index, self.formulas, self.mean_kinds, along, values
        )

    @property
    def origins(self) -> np.ndarray:
        """The values from which each series' state regressors are measured, if they are at all."""
        if self.index.openings is None:
            return np.zeros((self.n_series, 0))
        return self.structure.first_state.origins(self.index.openings[self.index.kept])

    @property
    def posterior(self) -> np.ndarray:
        return self.memberships.posterior

    @property
    def weights(self) -> np.ndarray:
        """The mixing weights or, with membership covariates, the mean prior probabilities."""
        if "weights" in self.blocks:
            return self.blocks["weights"]
        return np.average(np.exp(self.memberships.log_prior), axis=0, weights=self.series_weights)

    @cached_property
    def series_weights(self) -> np.ndarray:
        return kept_weights(self.index)

    @property
    def n_known(self) -> int:
        """The number of series whose cluster the user gave."""
        return int((kept_labels(self.index) != UNKNOWN).sum())

    @property
    def n_counted(self) -> int:
        """The number of series whose weight is not zero."""
        return int(np.count_nonzero(self.series_weights))

    @property
    def total_weight(self) -> float:
        """The number of series, each counted by its weight."""
        return float(self.series_weights.sum())

    def mean_posteriors(self) -> np.ndarray:
        """Return the mean posterior (K, K) of the series assigned to each cluster; NaN if empty."""
        members = np.eye(self.structure.k_clusters)[self.posterior.argmax(axis=1)]
        members *= self.series_weights[:, None]
        sizes = members.sum(axis=0)[:, None]
        return members.T @ self.posterior / np.where(sizes > 0, sizes, np.nan)

    def prior(self, cluster: int | None = None) -> Prior:
        """Return the model's prior over clusters, or one that puts all series in ``cluster``."""
        if cluster is None:
            return self.likelihood.prior(self.blocks)
        return Prior.certain(cluster, self.structure.k_clusters)

    def probabilities(self, series: np.ndarray, cluster: int | None) -> np.ndarray:
        """Return some series' posterior probabilities, or certainty for a given ``cluster``."""
        if cluster is None:
            return self.posterior[series]
        return np.eye(self.structure.k_clusters)[np.full(len(series), cluster)]

    def by_median_likelihood(self, cluster: int) -> np.ndarray:
        """Return the positions of a cluster's members, ordered from the most typical.

        The most typical has the median log-likelihood among the members whose posterior is at least
        the members' median. So it is not a doubtful member, the least variable one, or an outlier.
        """
        members = np.flatnonzero(self.posterior.argmax(axis=1) == cluster)
        if not len(members):
            return members
        loglike = self.memberships.loglike[members, cluster]
        posterior = self.posterior[members, cluster].round(_POSTERIOR_DECIMALS)
        doubtful = posterior < np.median(posterior)
        middle = np.sort(loglike[~doubtful])[np.count_nonzero(~doubtful) // 2]
        return members[np.lexsort((np.abs(loglike - middle), doubtful))]
