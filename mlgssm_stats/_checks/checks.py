"""All that is measured on a panel for its summary, so that it can outlive the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from .._inference.cross_dependence import CrossDependence, cross_dependence
from .._inference.estimate import Estimate
from .._prediction.filtered import Filtered
from .codes import Code, find_codes
from .description import Description, describe
from .discrete import Discrete, find_discrete
from .heterogeneity import Heterogeneity, measure_heterogeneity
from .patterns import Patterns, find_patterns
from .piles import Padding, Pile, find_padding, find_piles
from .regressors import History, Lag, find_lags, find_series_dummies, measure_history
from .residual_tests import ResidualTests, run_residual_tests
from .sampling import representative
from .trade_off import TradeOff, measure_trade_off
from .wild_cells import WildCell, worst_wild_cell


class Symptoms(NamedTuple):
    """Measurements only. ``_diagnosis`` says what they mean."""

    discrete: list[Discrete]  # by variable
    codes: list[Code]
    wild_cell: WildCell | None
    heterogeneity: Heterogeneity
    trade_off: TradeOff
    # These are not saved. A file holds the diagnoses that were drawn from them instead.
    piles: Sequence[Pile] = ()
    padding: Sequence[Padding] = ()
    lags: Sequence[Lag] = ()
    history: History | None = None
    series_dummies: Sequence[int] = ()  # columns of ``exog``


@dataclass(frozen=True)
class KeptChecks:
    """The first release saved only the test of cross-dependence."""

    cross_dependence: CrossDependence | None  # None for a single series
    description: Description | None = None
    symptoms: Symptoms | None = None
    residual_tests: ResidualTests | None = None
    patterns: Sequence[Patterns] = ()

    def kept(self) -> KeptChecks:
        return self


@dataclass(frozen=True)
class DeferredChecks:
    """The same, each computed on first use."""

    estimate: Estimate
    filtered: Filtered

    def kept(self) -> KeptChecks:
        return KeptChecks(
            self.cross_dependence, self.description, self.symptoms, self.residual_tests
        )

    @cached_property
    def _sample(self) -> Filtered:
        return representative(self.filtered)

    @cached_property
    def cross_dependence(self) -> CrossDependence | None:
        return cross_dependence(self.filtered)

    @cached_property
    def description(self) -> Description:
        return describe(self.filtered)

    @cached_property
    def symptoms(self) -> Symptoms:
        sample = self._sample.store.gather()
        with np.errstate(all="ignore"):  # what a degenerate fit makes NaN is no symptom
            return Symptoms(
                discrete=find_discrete(self.filtered),
                codes=find_codes(self.filtered.store),
                wild_cell=worst_wild_cell(self.filtered),
                heterogeneity=measure_heterogeneity(self._sample),
                trade_off=measure_trade_off(self._sample),
                piles=find_piles(sample),
                padding=find_padding(self.filtered.store),
                lags=find_lags(sample),
                history=measure_history(sample),
                series_dummies=find_series_dummies(sample),
            )

    @cached_property
    def patterns(self) -> Sequence[Patterns]:
        """For each variable. No warning rests on them, so a fit need not wait for them."""
        with np.errstate(all="ignore"):
            return find_patterns(self._sample)

    @cached_property
    def residual_tests(self) -> ResidualTests:
        return run_residual_tests(self.estimate, self._sample)


Checks: TypeAlias = KeptChecks | DeferredChecks
