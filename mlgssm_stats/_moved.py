"""The modules in which earlier releases kept classes, so that their plain pickles still load.

``MLGSSMResults`` and ``MLGSSM`` have a format of their own, which names no private class. This is
for statsmodels' results of one series, and for the objects that ``select_order``, ``bootstrap``
and the tests return.
"""

from __future__ import annotations

import sys
from types import ModuleType, SimpleNamespace
from typing import Any

from ._api.components import Builder
from ._api.params import Matrices
from ._inference.bootstrap import ClusterTest
from ._inference.cross_dependence import CrossDependence
from ._model.adapter import ComponentAdapter
from ._model.build import build_structure, component_states, free_states
from ._model.sharing import with_sharing
from ._model.structure import Structure
from ._panel import Calendar
from ._panel.time.scales import Scale
from ._report.bootstrap import Bootstrap
from ._selection import OrderSelection
from ._single import base, exact_component, numerical, results, volatile_component


class _Specification(SimpleNamespace):
    """The first release's description of a model, from which a ``Structure`` can be built."""

    def structure(self) -> Structure:
        if self.component:
            states = component_states(self.variables, self.component)
        else:
            states = free_states(self.variables, self.k_states, self.initialization, self.diagonal)
        structure = build_structure(
            self.k_clusters,
            *states,
            trend=self.trend,
            exog_names=self.exog_names,
            state_names=self.state_names,
            membership_names=self.membership_names,
            time_effects=self.time_effects,
            periods=self.period_names,
        )
        return with_sharing(structure, self.shared)


_OLD_HOMES: dict[str, dict[str, Any]] = {
    "_api.checks": {"CrossDependence": CrossDependence},
    "_api.exact": vars(exact_component),
    "_api.foreign": {"Builder": Builder},
    "_api.inherited": vars(base),
    "_api.own_likelihood": {"Support": numerical.Support},
    "_api.resampling": {"Bootstrap": Bootstrap, "ClusterTest": ClusterTest},
    "_api.selection": {"OrderSelection": OrderSelection},
    "_api.single": vars(results),
    "_api.volatile": vars(volatile_component),
    "_estimation": {},
    "_estimation.parameters": {"Matrices": Matrices, "Layout": SimpleNamespace},
    "_estimation.specification": {"Specification": _Specification},
    "_estimation.wrapped": {"Wrapped": ComponentAdapter},
    "_panel.calendar": {"Calendar": Calendar},
    "_panel.scales": {"Scale": Scale},
}


def register_old_homes() -> None:
    """Make each module of an earlier release importable, with the classes that pickles name."""
    for home, classes in _OLD_HOMES.items():
        module = ModuleType(f"{__package__}.{home}")
        vars(module).update({name: classes[name] for name in classes if not name.startswith("__")})
        sys.modules[module.__name__] = module
