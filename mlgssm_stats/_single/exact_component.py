"""Subclasses of a user's component that keep its filter exact, in its clones and results too.

Its classes are known only at run time, so the subclasses are made then. Pickles name the mixins,
``_new`` and the attribute ``_own_first_state``.
"""

from __future__ import annotations

import copy
from functools import cache
from typing import Any

from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel

from .._api.components import make_diffuse_exact, make_exact
from .._model.adapter import MATRICES
from .base import SingleModel, SingleResults, SingleResultsWrapper, drop_compiled

# What statsmodels' own forecasts and updates pass to ``clone``. Other options make another model.
_SAME_MODEL_KEYWORDS = {
    "exog", "trend_offset", "validate_exog", "validate_specification",
    "k_endog_monthly", "endog_quarterly", "retain_standardization",
}  # fmt: skip


def stay_exact(model: MLEModel) -> Any:
    """Change a model in place so that it, its clones and its results use the exact filter."""
    if not isinstance(model, ExactModel):
        model.__class__ = _subclass(ExactModel, model.__class__, SingleModel)
    make_exact(model)
    make_diffuse_exact(model)
    model._own_first_state = model.ssm.initialization
    return model


class _Mixin:
    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """Pickle the object by its class's bases, since pickle cannot find that class by name."""
        return _new, type(self).__bases__, *super().__reduce_ex__(2)[2:]


@cache
def _subclass(mixin: type, original: type, *fallbacks: type) -> type:
    """Return the subclass of a user's class with a mixin before it and fallbacks after it."""
    bases = (mixin, original, *fallbacks)
    if any(issubclass(fallback, original) for fallback in fallbacks):
        bases = (mixin, *fallbacks, original)
    return type(original.__name__, bases, {"__doc__": original.__doc__})


def _new(*bases: type) -> object:
    """Create an empty instance of the run-time subclass with the given bases, for unpickling."""
    return object.__new__(_subclass(*bases))


class ExactModel(_Mixin):
    """A mixin that passes the exact filter and the initial state on to a model's clones."""

    ssm: Any
    _own_first_state: Initialization | None  # the one that the component set
    _is_continued = False  # whether its first state comes from earlier results

    @property
    def _res_classes(self) -> dict[str, tuple[type, type]]:
        results, wrapper = super()._res_classes["fit"]  # type: ignore[misc]
        return {"fit": (_subclass(ExactResults, results), _subclass(ExactWrapper, wrapper))}

    def clone(self, endog: Any, *args: Any, **kwargs: Any) -> MLEModel:
        """Build the same model for other data, with the changes made after its construction."""
        given = kwargs.get("initialization")
        if isinstance(given, Initialization):  # which not every constructor takes
            del kwargs["initialization"]
        cloned = stay_exact(super().clone(endog, *args, **kwargs))  # type: ignore[misc]
        if set(kwargs) <= _SAME_MODEL_KEYWORDS and kwargs.get("exog") is None and not args:
            self._copy_matrices_to(cloned)
        if isinstance(given, Initialization):
            cloned.ssm.initialization = given
        return cloned

    def _copy_matrices_to(self, cloned: Any) -> None:
        """Give a clone this model's constant matrices and its initial state."""
        if (cloned.ssm.k_endog, cloned.ssm.k_states) != (self.ssm.k_endog, self.ssm.k_states):
            return
        for name in MATRICES:
            getattr(cloned.ssm, name)[...] = getattr(self.ssm, name)[..., :1].real
        if self._own_first_state is not None:
            cloned.ssm.initialization = self._copy_of_first_state()
            cloned._own_first_state = cloned.ssm.initialization

    def _copy_of_first_state(self) -> Initialization | None:
        first_state = copy.deepcopy(self._own_first_state)
        drop_compiled(first_state)
        return first_state

    def update(self, *args: Any, **kwargs: Any) -> Any:
        """Put parameters into the matrices, keeping an initial state from earlier results."""
        if not self._is_continued:
            return super().update(*args, **kwargs)  # type: ignore[misc]
        carried = self.ssm.initialization
        self.ssm.initialization = self._copy_of_first_state()
        try:
            return super().update(*args, **kwargs)  # type: ignore[misc]
        finally:
            self.ssm.initialization = carried


class ExactResults(_Mixin, SingleResults):
    """A mixin for a component's results, which keep their standard errors on new periods."""

    def _apply(self, mod: Any, refit: bool = False, fit_kwargs: Any = None) -> Any:
        mod._is_continued = mod.ssm.initialization is not mod._own_first_state
        return super()._apply(mod, refit=refit, fit_kwargs=dict(fit_kwargs or {}))

    def extend(self, *args: Any, **kwargs: Any) -> Any:
        """Filter new periods as statsmodels does, keeping the standard errors, unlike VARMAX."""
        model = super().extend(*args, **kwargs).model
        return self._apply(model, fit_kwargs=kwargs.get("fit_kwargs"))


class ExactWrapper(_Mixin, SingleResultsWrapper):
    pass
