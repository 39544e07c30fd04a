"""The dynamics of Umatani et al., in which every entry of every matrix is a parameter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._common.linalg import diagonal, outer, tr
from ..._common.wording import clusters_named
from ..._data.summary import PanelSummary
from ..basis import canonical_form, centre, observability
from ..blocks import Block, Blocks, Kind, Role, numbered
from ..layout import Layout
from ..subspace import subspace_fit
from ..term import Concern, EstimateFacts, StartData, SummaryBlocks, generic_covariance
from .dynamics import NEAR_UNIT_ROOT, Dynamics, noise_block

_STARTING_MARGIN = 10  # floors added to a starting obs_cov, so that no start lies on the boundary
_NEAR_ZERO_ROOT = 0.05  # such a state is almost white noise, as obs_cov is
_NO_SHOCKS = 1e-6  # the variance that the states' shocks give a forecast, as a share of obs_cov


@dataclass(frozen=True)
class FreeMatrices(Dynamics):
    k_states: int
    variables: tuple[str, ...]
    diagonal: bool = False  # whether obs_cov is diagonal

    has_basis = has_free_roots = True
    title = "MLGSSM"

    @property
    def blocks(self) -> tuple[Block, ...]:
        states = numbered(Role.STATE, self.k_states)
        loadings = numbered(Role.LOADING, self.k_states)
        variables = numbered(Role.VARIABLE, len(self.variables))
        return (
            Block("transition", Kind.COEFFICIENT, (states, loadings)),
            Block("design", Kind.COEFFICIENT, (variables, loadings)),
            Block("state_cov", Kind.COVARIANCE, (states, states)),
            noise_block(len(self.variables), self.diagonal),
        )

    def to_basis(self, declared: Iterable[Block], blocks: Blocks) -> Blocks | None:
        return canonical_form(declared, blocks, self.root_matrix.name)

    def structural(self, layout: Layout) -> dict[int, float]:
        n = self.k_states
        parts = layout.index["design"], layout.index[self.root_matrix.name]
        stacked = np.concatenate(parts, axis=1)
        positions = stacked[:, :n]
        values = np.broadcast_to(np.eye(n), positions.shape)
        return dict(zip(positions.ravel().tolist(), values.ravel().tolist(), strict=True))

    def reported_forms(
        self, declared: Iterable[Block], blocks: Blocks, scale: np.ndarray
    ) -> Iterator[Blocks]:
        canonical = self.to_basis(declared, blocks)
        if canonical is not None:
            yield centre(canonical, scale, self.root_matrix.gap)
            yield canonical

    def start(self, data: StartData, cluster: Blocks) -> None:
        # One regression gives the states, and with them every block that depends on their basis.
        scale, floor = data.summary.scale, data.summary.floor
        found = subspace_fit(data, self.k_states)
        cluster |= found
        cluster["design"] = found["design"] * scale[:, None]
        margin = _STARTING_MARGIN * np.diag(floor)
        cluster["obs_cov"] = found["obs_cov"] * outer(scale, scale) + margin

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        K, n, p = k_clusters, self.k_states, len(self.variables)
        # Roots spread around a circle keep the reported basis well conditioned at any size.
        cycle = np.roll(np.eye(n), 1, axis=1) * rng.uniform(0.6, 0.8, (K, 1, 1)) ** (1 / n)
        transition = cycle + 0.1 / n * rng.uniform(-1, 1, (K, n, n))
        design = np.eye(p, n) + rng.normal(size=(K, p, n)) * (0.7 if p > 1 else 0.1 / n)
        return {
            "transition": transition,
            "design": summary.scale[:, None] * design,
            "state_cov": generic_covariance(K, n, rng),
            "obs_cov": generic_covariance(K, p, rng) * outer(summary.scale, summary.scale),
        }

    def free_roots(self, blocks: Blocks) -> list[np.ndarray]:
        return self.roots(blocks["transition"])

    @property
    def summary_blocks(self) -> SummaryBlocks:
        # For one variable the summary shows the ARMA form in place of the transition.
        if len(self.variables) > 1:
            return SummaryBlocks(trailing=("obs_cov", "design", "transition", "state_cov"))
        if self.k_states == 1:
            return SummaryBlocks(trailing=("obs_cov", "design", "state_cov"))
        return SummaryBlocks(trailing=("obs_cov",))

    def concerns(self, facts: EstimateFacts) -> list[Concern]:
        found = []
        near_one = facts.with_root_near(1, NEAR_UNIT_ROOT)
        if near_one.any() and not facts.has_level:
            root, one = self.unit_root_is
            text = (
                f"The {root} near {one} in {clusters_named(near_one)} may only be imitating a "
                "mean, since the model has no constant."
            )
            found.append(Concern("no_constant", text, "To add one", {"trend": "c"}))
        shockless = self._without_shocks(facts.blocks) & facts.occupied
        if shockless.any():
            text = (
                f"The states of {clusters_named(shockless)} have almost no shocks. Their roots "
                "describe only how the effects of the first state and of any regressors evolve, "
                "and any AR and MA terms cancel."
            )
            found.append(Concern("no_shocks", text))
        near_zero, cause = self._like_noise(facts)
        if near_zero.any() and (noise := facts.blocks.keys() & {"obs_cov", "alpha"}):
            text = (
                f"{cause} in {clusters_named(near_zero)} makes a state almost white noise, "
                f"so that its variance can barely be told apart from {min(noise)}."
            )
            if (near_zero == facts.occupied).all():
                fewer = {"k_states": self.k_states - 1}
                found.append(Concern("redundant_state", text, "To drop that state", fewer))
            else:
                advice = "The other clusters need that state."
                found.append(Concern("redundant_state", text, advice))
        return found

    def _like_noise(self, facts: EstimateFacts) -> tuple[np.ndarray, str]:
        """Flag the clusters with a state that is almost white noise, and name what makes it so."""
        return facts.with_root_near(0, _NEAR_ZERO_ROOT), "A root near 0"

    def _without_shocks(self, blocks: Blocks) -> np.ndarray:
        """Flag the clusters whose state shocks are negligible beside the observation noise."""
        if "obs_cov" not in blocks:  # the states of a family are on a scale where 1 is much
            blocks = blocks | {"obs_cov": np.eye(len(self.variables))}
        loadings = observability(blocks["design"], blocks["transition"], self.k_states)
        shocks = diagonal(loadings @ blocks["state_cov"] @ tr(loadings))
        noise = np.tile(diagonal(blocks["obs_cov"]), self.k_states)
        return (shocks < _NO_SHOCKS * noise).all(axis=1)

    def glossary(self, facts: EstimateFacts) -> list[str]:
        rows = [
            "For each root: modulus is the share of a shock that is left one step later, half_life "
            "the steps until half is left, and period the length of its cycle."
        ]
        if len(self.variables) == 1:
            rows.append("ar, ma and sigma2 are the same model written as an ARMA.")
        rows += ["obs_cov is the variance of the noise that does not persist."] * (
            "obs_cov" in facts.blocks
        )
        if facts.in_basis:
            states = (
                "The leading states are the observed variables without noise, and any others are "
                "their forecasts."
            )
        else:
            states = (
                "The states are not in the standard basis, as the parameters were not fitted by "
                'method="em" or that basis is badly conditioned. Roots and ARMA form do not depend '
                "on it."
            )
        return [" ".join(rows), states]
