"""A specification together with its data: the function that a fit maximises."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._kalman.innovations import Innovations
from .._kalman.passes import System
from .basis import structure
from .estep import Memberships, Query, expect, make_query, memberships
from .parameters import Blocks
from .profile import Profile
from .source import Source
from .specification import Specification
from .statistics import Statistics


@dataclass(frozen=True)
class Point:
    """Parameters, and what an E-step found there."""

    spec: Specification
    params: np.ndarray
    blocks: Blocks
    system: System
    stats: Statistics

    @cached_property
    def llf(self) -> float:
        """-inf where the parameters give no likelihood."""
        sound = np.isfinite(self.stats.llf) and np.isfinite(self.stats.products).all()
        return float(self.stats.llf) if sound else -np.inf

    @cached_property
    def score(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.spec.score(self.blocks, self.system, self.stats)


@dataclass(frozen=True)
class Problem:
    spec: Specification
    source: Source
    profile: Profile  # of the whole panel, also where the source is a sample of it
    fixed: Mapping[int, float] = field(default_factory=dict)  # the user's constraints
    separate: bool = False  # the clusters are separate fits, each to all the series

    def evaluate(
        self, params: np.ndarray, *, score: bool = True, moments: bool = False, floor: bool = True
    ) -> Point:
        """One E-step.

        A component has no entry that could be held at the floor, so with ``floor`` its likelihood
        ends where a forecast variance reaches it.
        """
        spec = self.spec
        blocks = spec.layout.unpack(params)
        with np.errstate(all="ignore"):  # a trial step may overflow; its likelihood is then -inf
            system = spec.system(blocks, self.floor if floor and spec.component else None)
            stats = expect(self.source, self.query(blocks, system, score=score, moments=moments))
        return Point(spec, params, blocks, system, stats)

    def memberships(self, params: np.ndarray) -> Memberships:
        blocks = self.spec.layout.unpack(params)
        with np.errstate(all="ignore"):
            return memberships(
                self.source, self.query(blocks, self.spec.system(blocks), score=False)
            )

    def query(self, blocks: Blocks, system: System, *, score: bool, moments: bool = False) -> Query:
        query = make_query(self.spec, blocks, system, score=score, moments=moments)
        return query._replace(mixing=None) if self.separate else query

    def innovations(self, system: System) -> Innovations:
        periods = max(self.profile.longest, system.path.shape[1], system.k_states + 1)
        return Innovations.of(system, periods)

    @cached_property
    def floor(self) -> np.ndarray:
        return self.profile.floor

    @cached_property
    def polynomial_terms(self) -> np.ndarray:
        """Rows that combine the observation regressors into 1, and then into the time since entry.

        There are fewer than two rows if the regressors cannot.
        """
        profile, R = self.profile, self.profile.exog_factor
        regressors = R[:, self.spec.profile_columns]
        norms = np.linalg.norm(regressors, axis=0) + 1e-300
        targets = [R[:, 0], R[:, 1] - (profile.first_entry + 1) * R[:, 0]]
        terms = []
        for target in targets[: 1 + (profile.first_entry == profile.last_entry)]:
            size = np.linalg.norm(target)
            share = np.linalg.lstsq(regressors / norms, target, rcond=None)[0]
            if not np.linalg.norm(regressors / norms @ share - target) < 1e-9 * size:
                break
            terms.append(np.where(np.abs(share) > 1e-9 * size, share, 0) / norms)
        return np.array(terms).reshape(len(terms), len(norms))

    @property
    def is_restricted(self) -> bool:
        """Whether restrictions tie the fit to the reported basis, or leave it no M-step."""
        return bool(self.fixed) or any(name in self.spec.shared for name in self.spec.state_names)

    @property
    def needs_basis(self) -> bool:
        """Whether the fit must stay in the reported basis. A diffuse likelihood depends on it."""
        spec = self.spec
        return not spec.component and (self.is_restricted or spec.initialization == "diffuse")

    @property
    def holds_mean(self) -> bool:
        """A cluster's own time effects leave nothing for the mean of a common first period."""
        spec, profile = self.spec, self.profile
        own_path = spec.time_effects == "cluster" or (
            bool(spec.time_effects) and spec.k_clusters == 1
        )
        together = profile.first_entry == profile.last_entry
        return own_path and together and "initial_mean" in spec.layout.index

    def held(self, in_basis: bool) -> dict[int, float]:
        """Positions and values of the parameters that are not estimated."""
        held = structure(self.spec) if in_basis else {}
        if self.holds_mean:
            held |= dict.fromkeys(self.spec.layout.positions("initial_mean").tolist(), 0.0)
        return held | dict(self.fixed)

    def free(self, in_basis: bool) -> np.ndarray:
        free = np.ones(len(self.spec.layout.names), dtype=bool)
        free[list(self.held(in_basis))] = False
        return free
