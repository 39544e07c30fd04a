"""One cluster's process in continuous time, as a statsmodels model with a period for each visit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tsa.statespace.initialization import Initialization

from .._api.components import make_exact
from .._data.arrays import PanelArrays
from .._model.blocks import Blocks
from .._model.structure import Structure
from .._model.terms.mixing import Weights
from .base import SingleModel, SingleResults, SingleResultsWrapper, by_keyword


def _refuse(*args: object, **kwargs: object) -> NoReturn:
    raise NotImplementedError(
        "This model holds the gaps between one series' visits, so it cannot be fitted or go beyond "
        "them. Use the mixture's results, whose methods take times in at, or MLGSSM with "
        "k_clusters=1."
    )


class VisitsComponent(SingleModel):
    """The states and the noise of one series, whose mean and effects have been taken out."""

    clone = fit = _get_extension_time_varying_matrices = _refuse

    def __init__(self, endog: pd.DataFrame, structure: Structure, visits: PanelArrays) -> None:
        self._structure = replace(structure, k_clusters=1, mixing=Weights(), shared=frozenset())
        self._visits, layout = visits.with_regressors_filled(), self._structure.layout
        terms = structure.dynamics, structure.first_state, structure.volatility
        self._positions = layout.positions(*(name for term in terms for name in term.block_names))
        # A model without states gets one that does nothing, since statsmodels needs it.
        super().__init__(endog, k_states=max(structure.k_states, 1))
        self["selection"] = np.eye(self.k_states)
        make_exact(self)
        self.ssm._time_invariant = False

    def select(self, blocks: Blocks) -> np.ndarray:
        """Return the entries of one cluster's integer blocks that stand for these parameters."""
        return self._structure.layout.pack(blocks | {"weights": np.zeros(1)})[
            self._positions
        ].astype(int)

    @property
    def param_names(self) -> list[str]:
        return [self._structure.layout.name_without_cluster(at) for at in self._positions]

    @property
    def _res_classes(self) -> dict[str, tuple[type, type]]:
        return {"fit": (VisitsResults, SingleResultsWrapper)}

    def update(self, params: ArrayLike, *args: Any, **kwargs: Any) -> np.ndarray:
        values, structure, visits = (
            super().update(params, *args, **kwargs),
            self._structure,
            self._visits,
        )
        if np.iscomplexobj(values):
            _refuse()
        whole = np.zeros(structure.layout.size)
        whole[self._positions] = values
        matrices = structure.matrices(structure.layout.unpack(whole))
        system, n = structure.equations.by_row(matrices, visits), structure.k_states
        h = np.broadcast_to(system.volatility[0], self.nobs)
        self["obs_cov"] = matrices["obs_cov"][0][..., None] * h
        if not n:
            self.ssm.initialize_known(np.zeros(1), np.zeros((1, 1)))
            return values
        self["design"] = matrices["design"][0][..., None]
        # Column t is that of the next visit. The last is unknown, and stands for no time at all.
        A, Q = (
            np.broadcast_to(x[0], (self.nobs, n, n)) for x in (system.transition, system.state_cov)
        )
        self["transition"] = np.dstack([*A[1:], np.eye(n)])
        self["state_cov"] = np.dstack([*(Q * h[:, None, None])[1:], np.zeros((n, n))])
        self.ssm.initialization = Initialization.from_components(
            n,
            a=matrices["initial_mean"][0],
            Pstar=h[0] * structure.equations.first_cov(matrices, visits)[0, 0],
            Pinf=np.diag(structure.first_state.diffuse.astype(float)),
        )
        return values


class VisitsResults(SingleResults):
    """The results of one series in continuous time, which end at its last visit."""

    append = apply = extend = impulse_responses = _refuse

    @by_keyword(SingleResults.simulate)
    def simulate(self, anchor: Any = None, **kwargs: Any) -> Any:
        """Simulate a series as statsmodels does, but only at its visits."""
        if anchor not in (None, "start", 0) or kwargs.get("nsimulations", 0) > self.nobs:
            _refuse()
        return super().simulate(anchor=anchor, **kwargs)

    @by_keyword(SingleResults.get_prediction)
    def get_prediction(self, start: Any = None, end: Any = None, **kwargs: Any) -> Any:
        """Predict as statsmodels does, but only at the series' visits."""
        if self.model._get_prediction_index(0 if start is None else start, end)[2]:
            _refuse()
        return super().get_prediction(start, end, **kwargs)
