"""A model's options together with data that have been read, and the limits on both."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from .._data.dask_store import DaskStore
from .._data.store import MemoryStore, PanelStore, RemovedStore
from .._data.summary import PanelSummary
from .._likelihood.likelihood import Likelihood, choose_engine
from .._model.blocks import Kind
from .._model.sharing import blocks_of_states
from .._model.structure import MOST_PARAMETERS, Structure
from .._model.terms.statsmodels_dynamics import StatsmodelsDynamics
from .._model.timing import Timing
from .._panel import (
    KINDS,
    Formulas,
    PanelIndex,
    check_labels,
    check_weightless_periods,
    editing,
    given_labels,
    labelled_and_weighted,
    period_names,
)
from .._prediction.horizon import check_not_before
from .._prediction.outliers import Outliers
from .columns import with_choices, with_columns, with_openings
from .components import check_constant
from .family import check_values
from .magnitudes import check_precision, check_range
from .series_checks import (
    check_effects,
    check_lengths,
    check_regressors_in_gaps,
    series_without_scale,
)
from .settings import MOST_TIME_EFFECTS, Settings, check_regressor_count
from .source import Reading, Source

MOST_BYTES = 8 * 2**30  # working memory of one thread of the filter


@dataclass(frozen=True, eq=False)
class ModelSetup:
    """The whole state of an ``MLGSSM``: its options, its data and their labels."""

    settings: Settings  # with their defaults
    index: PanelIndex
    formulas: Formulas | None
    likelihood: Likelihood
    outliers: Outliers | None = None  # the cells that ``without_outliers`` has made missing
    source: Source | None = None  # None for a model that was loaded, or is of new data
    history: tuple[tuple[str, Any], ...] = ()  # the options that ``with_options`` has replaced
    as_read: PanelStore | None = None  # the data, if the likelihood's have derived columns

    @classmethod
    def build(
        cls,
        settings: Settings,
        index: PanelIndex,
        store: PanelStore,
        formulas: Formulas | None = None,
    ) -> ModelSetup:
        """Build the model, without requiring that the data can estimate it."""
        summary = store.summary
        settings = _with_terms_expanded(settings.with_defaults(index), index, formulas)
        if settings.continuous_time and settings.timing is None:
            settings = replace(settings, timing=tuple(Timing.of(store.counted())))
        structure = settings.structure(index, summary)
        if structure.timing:
            check_not_before(structure, index, summary.time_range[0])
        _check_size(settings, structure, summary)
        index = with_openings(structure, index, store)
        if (chosen := with_choices(settings, structure, index)) is not settings:
            return cls.build(chosen, index, store, formulas)
        check_labels(index, given_labels(index), structure.k_clusters, "known_labels")
        derived = with_columns(structure, index, store)
        if not isinstance(derived, RemovedStore):
            structure = replace(structure, family=structure.family.sized_for(derived))
        likelihood = Likelihood(structure, derived, structure.family.on_link_scale(derived.summary))
        return cls(
            settings, index, formulas, likelihood, as_read=None if derived is store else store
        )

    @classmethod
    def read(cls, reading: Reading, to_fit: bool = False) -> ModelSetup:
        """Check data that have just been read, and build the model on the series that it can use.

        With ``to_fit``, also refuse a model that these data cannot estimate.
        """
        settings, index, store, formulas = reading
        rows = len(store.gather().endog) if to_fit and isinstance(store, MemoryStore) else None
        for kind in KINDS:  # first, since the data's summary is square in the regressors
            check_regressor_count(settings, kind.argument, len(kind.names(index)), rows=rows)
        check_range(index, store)
        setup = cls.build(settings, index, labelled_and_weighted(store, index), formulas)
        if isinstance(dynamics := setup.structure.dynamics, StatsmodelsDynamics):
            check_constant(dynamics.adapter, index, store.summary)  # loading skips this check
        check_values(setup.structure.family, index, store)
        check_regressors_in_gaps(setup.structure, index, setup.likelihood.store)
        if len(unusable := series_without_scale(setup.structure, index, setup.likelihood.store)):
            # It takes the model to find these series, but a component's units must ignore them.
            index = index.without(unusable)
            store = labelled_and_weighted(store.without(unusable), index)
            setup = cls.build(settings, index, store, formulas)
        if to_fit:
            setup.check_estimable()
        return setup

    @classmethod
    def from_source(cls, source: Source) -> ModelSetup:
        """Read the user's table, and build a model that can be fitted to it."""
        return replace(cls.read(source.read(), to_fit=True), source=source)

    @property
    def structure(self) -> Structure:
        return self.likelihood.structure

    @property
    def data(self) -> PanelStore:
        """The panel as it was read, from which another model can be built."""
        return self.as_read or self.likelihood.store

    @property
    def all_options(self) -> dict[str, Any]:
        """The model's options in the form that ``broken_rules`` takes, with their defaults."""
        return {
            **vars(self.settings),
            **{kind.argument: kind.names(self.index) for kind in KINDS},
            "known_labels": self.index.known_labels,
            "series_weights": self.index.series_weights,
            "dask": isinstance(self.likelihood.store, DaskStore),
        }

    def changed_settings(self, changes: Mapping[str, Any]) -> Settings:
        """Return the settings as the user gave them, with some changes.

        A model that loses its free states also loses the options for them, unless the changes name
        those.
        """
        given = self.source.settings if self.source else self.settings.without_defaults(self.index)
        if changes.get("k_states") == 0 or (changes.get("lags") and not self.settings.lags):
            gone = blocks_of_states(self.structure, self.settings.shared)
            if "lags" in changes:  # they have no observation noise
                gone = [*gone, "obs_cov"]
            shared = tuple(name for name in self.settings.shared if name not in gone)
            first_state = given.initialization if changes.get("lags") else None
            unset = {"k_states": None, "process": None, "initialization": first_state}
            changes = {**unset, "shared": shared, **changes}
        if changes.get("process") == "brownian":
            changes = {"k_states": None, "initialization": None, **changes}
        if "family" in changes and changes["family"] != "censored":
            changes = {"limits": None, **changes}
        if not changes.get("continuous_time", True):
            changes = {"process": None, "timing": None, **changes}
        return replace(given, **changes)

    def with_order(self, k_clusters: int, k_states: int | None) -> ModelSetup:
        """Return the model of the same data with other numbers of clusters and states."""
        given = self.changed_settings({"k_clusters": k_clusters, "k_states": k_states})
        implied = ("series_effects", "own_level", "constants", "no_infl_constant")  # by the source
        settings = replace(given, **{name: getattr(self.settings, name) for name in implied})
        other = self.build(settings, self.index, self.data, self.formulas)
        source = self.source and replace(self.source, settings=given)
        return replace(other, outliers=self.outliers, source=source, history=self.history)

    def without_data(self) -> ModelSetup:
        return replace(self, likelihood=self.likelihood.without_data(), source=None, as_read=None)

    def check_estimable(self) -> None:
        """Refuse a model that its data cannot estimate."""
        counted = self.likelihood.counted
        check_precision(self.index, counted)
        structure, summary = self.structure, counted.summary
        if structure.k_clusters > summary.n_series:
            which = (
                "in endog. Each column of a wide table is a series; for one series use k_clusters=1"
                if counted is self.likelihood
                else "whose series_weights are above 0"
            )
            raise ValueError(
                f"k_clusters={structure.k_clusters} is more than the {summary.n_series} series "
                f"{which}."
            )
        for name, cells in zip(structure.variables, summary.cells, strict=True):
            if not cells:
                raise ValueError(
                    f"The variable {name!r} has no observed value. Drop it from endog."
                )
        season, span = structure.seasons.longest, summary.span
        if season > span:
            raise ValueError(
                f"seasonal: a cycle of {season:g} periods is longer than the panel, which has "
                f"{span:g}. Use a shorter cycle, or leave seasonal out."
            )
        check_lengths(self.settings.lags, self.index, self.data)
        check_effects(structure, counted.store)
        # A term that absorbs another comes after it, and gives the clearer error.
        for term in reversed(structure.terms):
            term.check_estimable(summary, structure.k_clusters)
        for term in structure.terms:
            term.check_data(counted.store)
        if counted is not self.likelihood:
            n_effects = max(block.n_periods for block in structure.blocks)
            check_weightless_periods(self.index, self.likelihood.store, counted.store, n_effects)
        for name, times in Counter(structure.layout.names).items():
            if times > 1:
                raise ValueError(f"Two parameters would be called {name!r}. Rename that regressor.")


def _with_terms_expanded(
    settings: Settings, index: PanelIndex, formulas: Formulas | None
) -> Settings:
    """Replace each name in ``shared`` that is a formula's term by the term's columns."""
    if formulas is None:
        return settings
    known, names = period_names(index), []
    for name in settings.shared:
        names += [name] if name in known else editing.columns_of_term(formulas, name) or [name]
    return replace(settings, shared=tuple(dict.fromkeys(names)))


def _check_size(settings: Settings, structure: Structure, summary: PanelSummary) -> None:
    """Refuse a model with too many parameters, or whose filter would take too much memory."""
    K, n, p = structure.k_clusters, structure.k_states, structure.k_endog
    effects = sum(block.count(K) for block in structure.blocks if block.n_periods)
    if effects > MOST_TIME_EFFECTS:
        raise ValueError(
            f"The model would have {effects:,} time effects, beyond the limit of "
            f'{MOST_TIME_EFFECTS:,}. Use fewer periods or k_clusters, or time_effects="common".'
        )
    size = sum(b.count(K) for b in structure.blocks if b.kind is not Kind.SIMPLEX) - effects
    if size > MOST_PARAMETERS:
        raise ValueError(
            f"The model would have {size:,} parameters, beyond the limit of {MOST_PARAMETERS:,}. "
            + settings.ways_to_shrink(p, summary.longest)
        )
    is_balanced = summary.cells.sum() == summary.n_series * summary.longest * p
    each_period = choose_engine(structure).period_size(structure.equations, is_balanced)
    memory = 8 * K * summary.longest * each_period
    if memory > MOST_BYTES:
        raise ValueError(
            f"Filtering {summary.longest:,} periods with {n} states and {p} variables would take "
            f"{memory / 2**30:.0f} GB, beyond the limit of {MOST_BYTES // 2**30}. Use fewer "
            "k_states."
        )
