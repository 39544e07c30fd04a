"""What the engines of the families have in common, which is all but the integral itself."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._common.linalg import TINY, diagonal_matrix, psd_factor, side_by_side, tr
from ..._data.arrays import ROW_FIELDS, PanelArrays, batches_by_length, ranges
from ..._data.progress import tick
from ..._data.store import Shard
from ..._model.blocks import Blocks
from ..._model.equations import Equations, first_loadings, first_mean
from ..._model.families.base import NonGaussian, Prepared
from ..._model.families.densities import FAMILIES
from ..._model.families.marginal import SHAPE
from ..protocol import Engine, Root
from ..reference.engine import ReferenceEngine
from ..states import BATCH_VALUES, Distribution, FinalStates, History
from .forward import draw_predictors, predict_predictors
from .latent import Integral, Latent, Moments, Wanted
from .states import FamilyStates

_LEAST_VARIANCE = 1e-10  # of an effect, beside that of its estimate; the score divides by it
_FEW_VALUES = 250_000  # of a panel whose filtered series are kept, since checks use them often
WINDOW = 32  # rows; up to so many, one-step predictions are exact in their first three moments
_PADDING = 20_000  # rows, which cost about as much as a further batch


class FamilyEngine(Engine):
    """An engine whose cells follow a non-Gaussian family, given their linear predictors.

    Its predictions are those of the linear predictors, and its final states are those of each
    series' last row.
    """

    @abstractmethod
    def integrate(self, latent: Latent, wanted: Wanted) -> Integral:
        """Integrate the densities of some runs of rows over their latent vectors."""

    def integrate_finer(self, latent: Latent) -> np.ndarray:
        """Return the log-likelihoods of ``integrate`` by a more exact method, if there is one."""
        return self.integrate(latent, Wanted.NOTHING).loglike

    @property
    def family(self) -> NonGaussian:
        return next(term for term in self.equations.row_terms if isinstance(term, NonGaussian))

    @staticmethod
    def period_size(equations: Equations, is_balanced: bool, k_effects: int = 0) -> int:
        m, p = equations.k_states + k_effects, equations.k_endog
        return 6 * (m + p + 2) * (m + 2)

    @property
    def linearised(self) -> Engine:
        terms = tuple(term for term in self.equations.row_terms if term is not self.family)
        equations = replace(self.equations, row_terms=terms, independent_noise=True)
        noise = self.family.working_noise(self.matrices)
        return ReferenceEngine(equations, self.matrices | {"obs_cov": noise})

    # The likelihood

    def latent(self, rows: PanelArrays) -> tuple[Latent, Prepared]:
        """Return the integrals of whole series, and the constants that they leave out."""
        family, matrices, y = self.family, self.matrices, rows.endog
        system, trials = self.by_row(rows), family.trials_of(rows)
        prepared, n = (
            family.prepare(y, family.theta(matrices, rows), trials),
            system.design.shape[-1],
        )
        q, shape = system.effect_design.shape[-1], (self.k_clusters, rows.n_series)
        mean, cov = np.zeros((*shape, n + q)), np.zeros((*shape, n + q, n + q))
        mean[..., :n], cov[..., :n, :n] = (
            first_mean(matrices, rows),
            self.equations.first_cov(matrices, rows),
        )
        if q:
            loadings = tr(side_by_side(tr(first_loadings(matrices)), np.eye(q)))
            cov += (loadings @ self.effect_cov(rows, system.effect_design) @ tr(loadings))[:, None]
        cells = FAMILIES.index(type(family)), y, family.guess(y, trials), prepared.a, prepared.b
        return Latent(
            *cells, system, rows.offsets[:-1], rows.lengths, Moments.normal(mean, cov)
        ), prepared

    def effect_cov(self, rows: PanelArrays, effect_design: np.ndarray) -> np.ndarray:
        """Return the covariance of the effects, raised by a trace so that it is never singular."""
        noise = self.family.working_noise(self.matrices).diagonal(0, 1, 2)[:, None, :, None]
        squares = np.nan_to_num(effect_design) ** 2 / noise
        information = squares.mean(axis=1).sum(axis=1) * rows.lengths.mean()
        least = np.where(information > 0, _LEAST_VARIANCE / (information + TINY), 0)
        return self.matrices["re_cov"] + diagonal_matrix(least)

    def constants(self, rows: PanelArrays, prepared: Prepared) -> np.ndarray:
        """Return the part (K or 1, rows) of each row's log density that the integrals leave out."""
        return np.where(np.isnan(rows.endog[None]), 0, prepared.constant).sum(axis=2)

    def _batches(
        self, arrays: PanelArrays, reserve: int = 0, copies: int = 1
    ) -> Iterator[np.ndarray]:
        k_effects = self.matrices.get("re_cov", np.zeros(0)).shape[-1]
        each_row = copies * self.k_clusters * self.period_size(self.equations, False, k_effects)
        most_rows = BATCH_VALUES // (each_row + reserve)
        if arrays.n_series * arrays.lengths.max() <= min(most_rows, _PADDING):
            yield np.arange(arrays.n_series)
            return
        for series in batches_by_length(arrays.lengths, most_rows, _PADDING / self.k_clusters):
            tick()
            yield series

    def _by_series(self, shard: Shard, wanted: Wanted | None) -> tuple[np.ndarray, Blocks]:
        """Return the log-likelihoods and any derivatives. None asks for ``integrate_finer``."""
        arrays, gradient = shard.arrays, dict[str, np.ndarray]()
        loglike = np.empty((arrays.n_series, self.k_clusters))
        for series in self._batches(arrays):
            is_whole = np.array_equal(series, np.arange(arrays.n_series))
            rows = arrays if is_whole else arrays.take(series)
            with np.errstate(all="ignore"):  # parameters without a likelihood give NaN
                latent, prepared = self.latent(rows)
                found = (
                    self.integrate(latent, wanted)
                    if wanted
                    else Integral(self.integrate_finer(latent))
                )
                loglike[series] = found.loglike.T + rows.sum_by_series(
                    self.constants(rows, prepared)
                )
                for name, part in self._backpropagate(rows, found, prepared).items():
                    gradient.setdefault(name, np.empty((arrays.n_series, *part.shape[1:])))[
                        series
                    ] = part
        return loglike, gradient

    def _backpropagate(self, rows: PanelArrays, found: Integral, prepared: Prepared) -> Blocks:
        """Convert an integral's derivatives by row to each series' in the model's matrices."""
        if found.details is None:
            return {}
        by_row, firsts = dict(found.details.by_row), rows.offsets[:-1]
        gradient = {name: part.swapaxes(0, 1) for name, part in found.details.by_series.items()}
        for name, of_first in ("state_input", "initial_mean"), ("state_cov", "initial_cov"):
            gradient[of_first] = by_row[name][:, firsts].swapaxes(0, 1)
            by_row[name][:, firsts] = 0
        if rows.exog_first is not None:
            gradient["initial_coef"] = (
                gradient["initial_mean"][..., None] * rows.exog_first[:, None, None]
            )
        of_theta = np.where(np.isnan(rows.endog), 0, by_row.pop("theta") + prepared.constant_slope)
        by_row |= {"initial_cov": gradient["initial_cov"], "state_intercept": by_row["state_input"]}
        gradient |= self.equations.backpropagate_rows(self.matrices, rows, by_row)
        gradient |= self.family.backpropagate_theta(rows, of_theta)
        return {name: gradient[name] for name in gradient.keys() & self.matrices.keys()}

    def loglike(self, shard: Shard) -> np.ndarray:
        return self._by_series(shard, Wanted.NOTHING)[0]

    def finer_loglike(self, shard: Shard) -> np.ndarray:
        return self._by_series(shard, None)[0]

    def score(self, shard: Shard) -> tuple[np.ndarray, Blocks]:
        arrays = shard.arrays
        if any(np.isnan(getattr(arrays, name)).any() for name in ROW_FIELDS[1:]):
            shard = Shard(arrays.for_likelihood())
        return self._by_series(shard, Wanted.DETAILS)

    # Filtering

    def states(
        self, shard: Shard, smooth: bool = False, reserve: int = 0
    ) -> Iterator[FamilyStates]:
        arrays, recent = shard.arrays, vars(self).get("_recent")
        if recent and recent[0].arrays is arrays:
            return iter(recent)
        batches = self._batches(arrays, reserve, copies=min(arrays.lengths.max(), WINDOW) // 2 + 1)
        found = (FamilyStates(self, arrays, series) for series in batches)
        if arrays.endog.size > _FEW_VALUES or reserve:
            return found
        vars(self)["_recent"] = recent = list(found)
        return iter(recent)

    def running(self, latent: Latent) -> tuple[np.ndarray, Moments]:
        """Return the log-likelihood (K, rows) of each series up to each row, and the moments then.

        Each row has an integral of its own, over the rows so far. A long series is taken in
        windows, each of which starts from a normal distribution with the moments before it.
        """
        loglike, parts, places = np.zeros(latent.shape[:2]), [], []
        first, going = latent.first, np.arange(len(latent.starts))
        for done in range(0, latent.lengths.max(), WINDOW):
            starts, counts = (
                latent.starts[going] + done,
                np.minimum(latent.lengths[going] - done, WINDOW),
            )
            run, rows = np.arange(len(going)).repeat(counts), ranges(starts, counts)
            windows = replace(
                latent, starts=starts[run], lengths=ranges(1, counts), first=first.at(run)
            )
            found = self.integrate(windows, Wanted.FINAL)
            assert found.final
            loglike[:, rows] = found.loglike + (loglike[:, starts[run] - 1] if done else 0)
            parts.append(found.final)
            places.append(rows)
            goes_on = latent.lengths[going] > done + WINDOW
            last, going = found.final.at(counts.cumsum()[goes_on] - 1), going[goes_on]
            first = last.advanced(latent.system.at(starts[goes_on] + WINDOW))
        moments = Moments(*(np.concatenate(x, axis=1) for x in zip(*parts, strict=True)))
        return loglike, moments.at(np.argsort(np.concatenate(places)))

    def final_states(self, rows: PanelArrays, final: Moments) -> FinalStates:
        mean, cov, third = (part.swapaxes(0, 1) for part in final)
        ones, pattern = np.ones(mean.shape[:2]), np.arange(rows.n_series)
        return FinalStates(mean, cov[:, :, None], pattern, rows.ends, ones, np.inf * ones, third)

    # Prediction and simulation

    def distribution(self, rows: PanelArrays, cumulants: np.ndarray) -> Distribution:
        """Return the distribution (K, rows, p) of cells whose predictors have these cumulants."""
        shape = np.empty(cumulants.shape[1:], SHAPE)
        shape["third"], shape["trials"] = cumulants[2], self.family.trials_of(rows)
        shape["theta"] = self.family.theta(self.matrices, rows)
        is_unknown = np.isnan(shape["theta"] + shape["trials"])
        return Distribution(np.where(is_unknown, np.nan, cumulants[0]), cumulants[1], shape)

    def _ahead(self, rows: PanelArrays, history: History) -> Latent:
        """Return rows without values as runs that start from the states of their ``history``."""
        has_rows = rows.lengths > 0
        rows, states = (
            rows.take(np.flatnonzero(has_rows)),
            history.take(np.flatnonzero(has_rows)).states,
        )
        latent = self.latent(rows)[0]
        if not history.continues:
            return replace(latent, first=self.of_new_series(latent.first, states))
        assert states and states.third is not None
        last = Moments(
            *(
                x.swapaxes(0, 1)
                for x in (states.mean, states.cov[states.pattern, :, 0], states.third)
            )
        )
        return replace(latent, first=last.advanced(latent.system.at(latent.starts)))

    def of_new_series(self, first: Moments, originals: FinalStates | None) -> Moments:
        """Return the first latent vectors of new series, with any fixed effects of others."""
        return first

    def predict(self, rows: PanelArrays, history: History) -> Distribution:
        cumulants = np.zeros((3, self.k_clusters, *rows.endog.shape))
        if len(rows.endog):
            cumulants = predict_predictors(self._ahead(rows, history))
        return Distribution(*(part.swapaxes(0, 1) for part in self.distribution(rows, cumulants)))

    def simulate(
        self,
        rows: PanelArrays,
        clusters: np.ndarray,
        history: History,
        rng: np.random.Generator,
        root: Root = psd_factor,
    ) -> np.ndarray:
        rows, eta = rows.with_regressors_filled(), np.empty(rows.endog.shape)
        for k in np.unique(clusters):
            series = np.flatnonzero(clusters == k)
            engine, past = self.of_clusters(np.array([k])), history.take(series).of_cluster(k)
            assert isinstance(engine, FamilyEngine)
            drawn = draw_predictors(engine._ahead(rows.take(series), past), rng, root)
            eta[ranges(rows.offsets[series], rows.lengths[series])] = drawn[0]
        return eta

    def observe(
        self, rows: PanelArrays, clusters: np.ndarray, eta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        cumulants = np.broadcast_to(0.0, (3, self.k_clusters, *eta.shape))
        shape = self.distribution(rows.with_regressors_filled(), cumulants).shape
        shape, values = (
            shape[clusters[rows.row_series()], np.arange(len(eta))],
            np.full(eta.shape, np.nan),
        )
        known = np.isfinite(eta)
        values[known] = self.family.draw(
            eta[known], shape["theta"][known], shape["trials"][known], rng
        )
        return values

    def mean_path(self, rows: PanelArrays) -> np.ndarray:
        return predict_predictors(self._ahead(rows, History()))[0]
