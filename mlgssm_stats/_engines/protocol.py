"""The interface that every engine implements. Nothing else in the package filters a series.

An engine knows the clusters' models one by one. Priors and posteriors stay above it, in
``_likelihood`` and ``_prediction``. Shapes are written for S series, K clusters, T periods,
p variables and n states. tests/engines/test_contract.py holds every engine to this interface.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from .._common.linalg import psd_factor
from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._data.workers import in_threads
from .._model.blocks import Blocks
from .._model.equations import MEAN_MATRICES, Equations
from .._model.families.base import Family
from .._model.innovations import Innovations
from .._model.prior import Prior
from .._model.rows import RowMatrices
from .._model.statistics import Places
from .states import Distribution, History, States

ONLY_SET = np.zeros(1, dtype=np.int64)
Root: TypeAlias = Callable[[np.ndarray], np.ndarray]  # gives R with R R' equal to a covariance


class Shortcuts(NamedTuple):
    """Methods that are faster or better for some models, and that an engine must ask for.

    Most would give wrong numbers, with no error, for a model that is not linear and Gaussian.
    """

    # An E-step in one pass. Otherwise it is made from ``loglike``, ``score`` and ``states``.
    e_step: type[EStep] | None = None
    # The exact factor of a series' covariance over so many periods, which whitens time effects.
    innovations: Callable[[Any, int], Innovations] | None = None
    # Replaces many like series of a shard by a few with the same mean and covariance, given the
    # series' weights (S, K). It sets the weights of the series that it has replaced to zero.
    condense: Callable[[Any, Shard, np.ndarray], Iterator[PanelArrays]] | None = None
    m_step: bool = False  # EM may take its closed-form steps; otherwise BFGS does all the work
    time_effect_information: bool = False  # the Gaussian closed form replaces differences
    variance_correction: bool = False  # variances gain m / (m - 1) for time effects of m series
    centring: bool = False  # outcomes far from zero may be shifted, with the constant


@dataclass(frozen=True, eq=False)
class Engine(ABC):
    """Every cluster's model at given values, with the methods that apply it to data.

    ``matrices`` are the named arrays that the terms make, each with the cluster axis first. An
    innovation variance at or below the optional "least_variance" makes a likelihood NaN. Only an
    ``EStep`` and ``Shortcuts.innovations`` take matrices with further leading axes.
    """

    equations: Equations
    matrices: Blocks

    shortcuts: ClassVar[Shortcuts] = Shortcuts()
    method: ClassVar[str] = "Kalman filter"  # of integrating the states out, for the summary
    is_exact: ClassVar[bool] = True
    # The size of the jumps that numerical integrals give llf: as a rule, and if they are rough.
    noise: ClassVar[tuple[float, float]] = (0.0, 0.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.equations, self.matrices)

    @abstractmethod
    def loglike(self, shard: Shard) -> np.ndarray:
        """Return the log-likelihood of each series under each cluster, with shape (S, K)."""

    @abstractmethod
    def score(self, shard: Shard) -> tuple[np.ndarray, Blocks]:
        """Return the log-likelihoods (S, K) and their derivatives (S, K, ...) in each matrix."""

    @abstractmethod
    def states(self, shard: Shard, smooth: bool = False, reserve: int = 0) -> Iterator[States]:
        """Filter the series in batches, and with ``smooth`` run the smoother too.

        The batches leave memory for ``reserve`` numbers of the caller's for each row.
        """

    @abstractmethod
    def predict(self, rows: PanelArrays, history: History) -> Distribution:
        """Return the distribution (rows, K, p) of rows that have regressors but no values."""

    @abstractmethod
    def simulate(
        self,
        rows: PanelArrays,
        clusters: np.ndarray,
        history: History,
        rng: np.random.Generator,
        root: Root = psd_factor,
    ) -> np.ndarray:
        """Draw values (rows, p), each series from its cluster. Unknown regressors count as zero.

        Under a family they are linear predictors, as those of ``mean_path`` are.
        """

    def observe(
        self, rows: PanelArrays, clusters: np.ndarray, eta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the outcomes that belong to the values of ``simulate``."""
        return eta

    def finer_loglike(self, shard: Shard) -> np.ndarray:
        """Return ``loglike`` with any numerical integrals made more exact, to check them."""
        return self.loglike(shard)

    @property
    def family(self) -> Family:
        return Family()

    @property
    def linearised(self) -> Engine:
        """A Gaussian engine on the scale of the linear predictors, with about this information."""
        return self

    @abstractmethod
    def mean_path(self, rows: PanelArrays) -> np.ndarray:
        """Return the expected values (K, T, p) of one new series, with diffuse states at zero."""

    @staticmethod
    @abstractmethod
    def period_size(equations: Equations, is_balanced: bool) -> int:
        """Return about how many numbers one thread must hold for each period and cluster."""

    @property
    def lead(self) -> tuple[int, ...]:
        """The shape of the stack of parameter sets, which is () for a single set."""
        return self.matrices["design"].shape[:-3]

    @property
    def k_clusters(self) -> int:
        return self.matrices["design"].shape[-3]

    def by_row(self, rows: PanelArrays) -> RowMatrices:
        return self.equations.by_row(self.matrices, rows)

    def with_matrices(self, **changes: np.ndarray | None) -> Engine:
        """Return the engine with some matrices replaced, or removed where the value is None."""
        merged = self.matrices | changes
        return replace(self, matrices={k: v for k, v in merged.items() if v is not None})

    def of_clusters(self, clusters: np.ndarray) -> Engine:
        """Return the engine of some clusters, which are numbered through all parameter sets."""
        index = np.unravel_index(clusters, (*self.lead, self.k_clusters))
        return replace(self, matrices={name: one[index] for name, one in self.matrices.items()})

    def without_mean(self) -> Engine:
        """Return the engine of the errors, in which every series has the mean zero."""
        names = self.matrices.keys() & MEAN_MATRICES
        return self.with_matrices(**{name: np.zeros(self.matrices[name].shape) for name in names})

    def at_unit_scale(self) -> Engine:
        """Return the engine in which every series is known to have the scale 1."""
        df = self.matrices.get("scale_df")
        return self if df is None else self.with_matrices(scale_df=np.full(df.shape, np.inf))


class BatchSums(NamedTuple):
    """The results of an E-step on one batch of series, with the parameter sets first."""

    sums: Any  # (sets, K, entries) as in ``Statistics``; by series, (sets, S, K, entries)
    # These two may be None unless the E-step is by series or by cluster.
    loglike: Any  # (sets, S, K)
    share: Any  # (sets, S, K) the posterior, times the series' weight


@dataclass(frozen=True, eq=False)
class EStep(ABC):
    """An E-step that can be sent to the data, for one parameter set or a stack of them."""

    engine: Engine
    prior: Prior | None  # with None the clusters do not compete, and each takes every series
    score: bool = False  # find the derivatives
    moments: bool = False  # and the moments of the states too
    by_series: bool = False  # keep each series' statistics apart
    by_cluster: bool = False  # return each series' likelihood and share under every cluster

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def has_logit(self) -> bool:
        return bool(self.prior and self.prior.is_logit)

    @property
    @abstractmethod
    def places(self) -> Places:
        """The layout of the vector of sums."""

    @abstractmethod
    def batches(self, shard: Shard) -> Sequence[Any]:
        """Divide a shard into batches, each of which lists its positions in ``series``."""

    @abstractmethod
    def run(self, arrays: PanelArrays, batch: Any, sets: np.ndarray) -> BatchSums:
        """Run on one batch of a shard's arrays, for the parameter sets at these flat positions."""

    def on_series(self, shard: Shard) -> BatchSums:
        """Run on a whole shard for a single parameter set, and with no series weights.

        The arrays lose their first axis, and are in the shard's order. The E-step must be by series
        or by cluster, and the sums are None unless it is by series.
        """
        arrays, batches = replace(shard.arrays, weight=None), self.batches(shard)
        found = in_threads(lambda x: self.run(arrays, x, ONLY_SET), batches, arrays.endog.size)
        order = np.argsort(np.concatenate([batch.series for batch in batches]))
        sums, *others = zip(*found, strict=True)
        loglike, share = (np.hstack(parts)[0, order] for parts in others)
        return BatchSums(np.hstack(sums)[0, order] if self.by_series else None, loglike, share)
