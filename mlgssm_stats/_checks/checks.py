"""All that is measured on a panel for its summary, so that it can outlive the data."""

from __future__ import annotations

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
from .residual_tests import ResidualTests, run_residual_tests
from .sampling import representative
from .trade_off import TradeOff, measure_trade_off
from .wild_cells import WildCell, worst_wild_cell


class Symptoms(NamedTuple):
    """Measurements only. ``_report/diagnoses.py`` says what they mean."""

    discrete: list[Discrete]  # by variable
    codes: list[Code]
    wild_cell: WildCell | None
    heterogeneity: Heterogeneity
    trade_off: TradeOff


@dataclass(frozen=True)
class KeptChecks:
    """The first release saved only the test of cross-dependence."""

    cross_dependence: CrossDependence | None  # None for a single series
    description: Description | None = None
    symptoms: Symptoms | None = None
    residual_tests: ResidualTests | None = None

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
        with np.errstate(all="ignore"):  # what a degenerate fit makes NaN is no symptom
            return Symptoms(
                discrete=find_discrete(self.filtered),
                codes=find_codes(self.filtered.store),
                wild_cell=worst_wild_cell(self.filtered),
                heterogeneity=measure_heterogeneity(self._sample),
                trade_off=measure_trade_off(self._sample),
            )

    @cached_property
    def residual_tests(self) -> ResidualTests:
        return run_residual_tests(self.estimate, self._sample)


Checks: TypeAlias = KeptChecks | DeferredChecks
