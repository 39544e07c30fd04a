"""A user's component as ``component()`` hands it out: of its own class, and exact on new data too.

Its classes are known only at run time, so the subclasses are made then. Saved results name this
module, its mixins and ``_new``.
"""

from __future__ import annotations

import copy
from functools import cache
from typing import Any

from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel

from .._api.components import make_diffuse_exact, make_exact
from .._model.adapter import MATRICES
from .base import SingleModel, SingleResults, SingleResultsWrapper, detach

# What statsmodels' own forecasts and updates pass to ``clone``. Other options make another model.
_ROUTINE = {
    "exog", "trend_offset", "validate_exog", "validate_specification",
    "k_endog_monthly", "endog_quarterly", "retain_standardization",
}  # fmt: skip


def stay_exact(model: MLEModel) -> Any:
    """Turn the model, in place, into one whose clones and results are ours."""
    if not isinstance(model, ExactModel):
        model.__class__ = _subclass(ExactModel, model.__class__, SingleModel)
    make_exact(model)
    make_diffuse_exact(model)
    model._own_first_state = model.ssm.initialization
    return model


class _Mixin:
    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """By its bases, since pickle cannot find the class itself by name."""
        return _new, type(self).__bases__, *super().__reduce_ex__(2)[2:]


@cache
def _subclass(mixin: type, theirs: type, *fallbacks: type) -> type:
    bases = (mixin, theirs, *fallbacks)
    if any(issubclass(fallback, theirs) for fallback in fallbacks):
        bases = (mixin, *fallbacks, theirs)
    return type(theirs.__name__, bases, {"__doc__": theirs.__doc__})


def _new(*bases: type) -> object:
    return object.__new__(_subclass(*bases))


class ExactModel(_Mixin):
    ssm: Any
    _own_first_state: Initialization | None
    _is_continued = False  # whether its first state comes from earlier results

    @property
    def _res_classes(self) -> dict[str, tuple[type, type]]:
        results, wrapper = super()._res_classes["fit"]  # type: ignore[misc]
        return {"fit": (_subclass(ExactResults, results), _subclass(ExactWrapper, wrapper))}

    def clone(self, endog: Any, *args: Any, **kwargs: Any) -> MLEModel:
        """The same model for other data, with what ``component`` did after constructing it."""
        given = kwargs.get("initialization")
        if isinstance(given, Initialization):  # which not every constructor takes
            del kwargs["initialization"]
        twin = stay_exact(super().clone(endog, *args, **kwargs))  # type: ignore[misc]
        if set(kwargs) <= _ROUTINE and kwargs.get("exog") is None and not args:
            self._pass_on(twin)
        if isinstance(given, Initialization):
            twin.ssm.initialization = given
        return twin

    def _pass_on(self, twin: Any) -> None:
        """The matrices are constant and do not depend on the data, so they hold for the twin."""
        if (twin.ssm.k_endog, twin.ssm.k_states) != (self.ssm.k_endog, self.ssm.k_states):
            return
        for name in MATRICES:
            getattr(twin.ssm, name)[...] = getattr(self.ssm, name)[..., :1].real
        if self._own_first_state is not None:
            twin.ssm.initialization = self._copy_of_first_state()
            twin._own_first_state = twin.ssm.initialization

    def _copy_of_first_state(self) -> Initialization | None:
        first_state = copy.deepcopy(self._own_first_state)
        detach(first_state)
        return first_state

    def update(self, *args: Any, **kwargs: Any) -> Any:
        """The component's own, which must not overwrite a first state that was carried over."""
        if not self._is_continued:
            return super().update(*args, **kwargs)  # type: ignore[misc]
        carried = self.ssm.initialization
        self.ssm.initialization = self._copy_of_first_state()
        try:
            return super().update(*args, **kwargs)  # type: ignore[misc]
        finally:
            self.ssm.initialization = carried


class ExactResults(_Mixin, SingleResults):
    def _apply(self, mod: Any, refit: bool = False, fit_kwargs: Any = None) -> Any:
        mod._is_continued = mod.ssm.initialization is not mod._own_first_state
        return super()._apply(mod, refit=refit, fit_kwargs=dict(fit_kwargs or {}))

    def extend(self, *args: Any, **kwargs: Any) -> Any:
        """As in statsmodels, with these standard errors, which VARMAX would not keep."""
        model = super().extend(*args, **kwargs).model
        return self._apply(model, fit_kwargs=kwargs.get("fit_kwargs"))


class ExactWrapper(_Mixin, SingleResultsWrapper):
    pass
