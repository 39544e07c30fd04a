"""Simulated panels, simulated futures and impulse responses."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._data.arrays import PanelArrays
from .._estimation.parameters import Blocks
from .._inference.dynamics import interval_table
from .._panel import listing, warn
from .._prediction.forecast import blank_rows, first_states, without_first_inputs
from .._prediction.responses import DYNAMIC_BLOCKS, responses
from .._prediction.simulate import simulate
from .arguments import choice, count, generator, probability
from .horizon import MOST_STEPS, check_size, chosen_series, variable_number
from .prediction import ForecastResults

_MOST_RESPONSES = 10_000


class SimulationResults(ForecastResults):
    def simulate(
        self,
        nsimulations: int,
        *,
        anchor: str | None = None,
        repetitions: int | None = None,
        n_series: int | None = None,
        exog: Any = None,
        series: Any = None,
        cluster: int | None = None,
        time_effects: Any = None,
        return_labels: bool = False,
        rng: Any = None,
    ) -> Any:
        """Draw a new panel from the mixture, or future paths of the observed series.

        Parameters
        ----------
        nsimulations : int
            The number of periods.
        anchor : {"start", "end"}, optional
            "start", the default, draws new series from the first period of the data: clusters
            from the prior, and diffuse first states at zero. "end" continues each observed series
            from its last row, with its cluster and state drawn from their posterior.
        repetitions : int, optional
            Draw this many times, and return a long table with a column for each.
        n_series : int, optional
            Draw this many new series, numbered from 0, instead of one for each of the data's. Each
            takes the regressors and membership covariates of a series picked at random.
        exog : DataFrame, optional
            Regressors of the simulated periods, as for `get_forecast`. Without it a new series
            takes the data's, and then covers only the periods that its original does.
        series, cluster, time_effects
            As for `get_forecast`. Time effects that are not given are drawn, once a repetition.
        return_labels : bool
            Also give the cluster that each series was drawn from.
        rng : int, numpy.random.Generator or None

        Returns
        -------
        data : DataFrame or the like
            In the layout of the data; with `repetitions`, (series, time) by repetition.
        labels : Series or DataFrame
            Only with `return_labels`; with `repetitions`, series by repetition.
        """
        fitted, labels, random = self._fitted, self._fitted.labels, generator(rng)
        periods = count(nsimulations, "nsimulations", most=MOST_STEPS)
        draws = 1 if repetitions is None else count(repetitions, "repetitions")
        is_future = choice(anchor, "anchor", (None, "start", "end")) == "end"
        originals, cluster = chosen_series(labels, series), self._cluster(cluster)
        size = len(originals) if n_series is None else count(n_series, "n_series")
        each = fitted.spec.k_endog * max(draws, self.k_clusters)
        check_size(size * periods, each, "nsimulations or repetitions")

        chosen, steps = originals, np.full(size, periods)
        if n_series is not None:
            if is_future:
                raise ValueError('n_series makes new series, but anchor="end" continues old ones.')
            originals, chosen = random.choice(originals, size), np.arange(size)
            labels = labels.for_new_series(size)
        probabilities = self._probabilities(originals, cluster)
        if is_future:
            states = self._final_states.take(chosen)
            rows = self._blank_rows(labels, exog, chosen, states.end, steps)
        else:
            if cluster is None:
                probabilities = np.exp(fitted.memberships.log_prior[originals])
            if exog is None and set(labels.exog_names + labels.state_names) - set(labels.ones):
                rows = self._rows_of_data(originals, periods)
            else:
                start = np.full(size, labels.first_period)
                rows = self._blank_rows(labels, exog, chosen, start, steps)
            rows = without_first_inputs(rows)
            states = first_states(fitted.system, rows.entry, self._final_states.known_effects)

        effects = self._effects(rows.n_periods, time_effects)
        check_size(effects.mean.size, draws, "repetitions")
        is_common = fitted.spec.time_effects == "common"
        values, clusters = simulate(
            fitted.system, states, probabilities, rows, effects, is_common, draws, random
        )
        if np.isnan(values).any():
            warn(
                "Some simulated values are NaN, since a time effect or regressor is unknown there."
            )
        keys = chosen[rows.row_series()], rows.row_periods()
        if repetitions is None:
            data = labels.shape_like_input(values[0], *keys)
            drawn = pd.Series(clusters[0], labels.series[chosen], name="cluster")
        else:
            columns = pd.RangeIndex(draws, name="repetition")
            index = labels.long_index(*keys, fitted.spec.k_endog > 1)
            data = pd.DataFrame(values.reshape(draws, -1).T, index, columns)
            drawn = pd.DataFrame(clusters.T, labels.series[chosen], columns)
        return (data, drawn) if return_labels else data

    def _rows_of_data(self, series: np.ndarray, periods: int) -> PanelArrays:
        """The rows that these series have in the first periods of the data, without values."""
        labels = self._fitted.labels
        stop, last = labels.first_period + periods, self._final_states.end.max()
        if stop > last:
            raise ValueError(
                f"nsimulations={periods} goes beyond the {last - labels.first_period} periods for "
                "which the data have regressors. Pass exog for all the simulated periods."
            )
        arrays = self._own_rows(series)
        if (late := arrays.entry >= stop).any():
            raise ValueError(
                f"Series {listing(labels.series[series[late]])} has no regressors in the first "
                f"{periods} periods. Pass exog, raise nsimulations or choose other series."
            )
        inside = arrays.row_periods() < stop
        steps = np.minimum(arrays.lengths, stop - arrays.entry)
        regressors = arrays.exog[inside], arrays.exog_state[inside]
        return blank_rows(arrays.endog.shape[1], arrays.entry, steps, *regressors)

    def impulse_responses(
        self,
        steps: int = 1,
        impulse: int | str | None = None,
        orthogonalized: bool = False,
        cumulative: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Each cluster's responses to its steady-state innovation, with delta-method bands.

        The innovation is the one-step forecast error after a long run of data. Responses to it
        are identified, which those to state shocks are not.

        Parameters
        ----------
        steps : int
            Periods after the impulse. Step 0 is the impact.
        impulse : int or str, optional
            The position or name of the variable whose innovation moves; each in turn by default.
        orthogonalized : bool
            Use shocks of one standard deviation, made uncorrelated by a Cholesky factor in the
            order of the variables, instead of unit innovations.
        cumulative : bool
            Sum the responses over the steps.
        alpha : float
            The bands are pointwise, of level 1 - `alpha`.

        Returns
        -------
        DataFrame
            ``coef``, ``std_err``, ``ci_lower`` and ``ci_upper`` by (cluster, step); with several
            variables, by (cluster, impulse, response, step).
        """
        spec = self._fitted.spec
        steps = count(steps, "steps", least=0, most=_MOST_RESPONSES)
        alpha, names = probability(alpha), list(spec.variables)
        impulses = names if impulse is None else [names[variable_number(names, impulse, "impulse")]]

        def function(blocks: Blocks) -> np.ndarray:
            values, cov = responses(spec.system(blocks), steps)
            if orthogonalized:
                values = values @ np.linalg.cholesky(cov)[:, None]
            values = values.cumsum(axis=1) if cumulative else values
            return values.transpose(0, 3, 2, 1)[:, [names.index(name) for name in impulses]].ravel()

        blocks = tuple(name for name in DYNAMIC_BLOCKS if name in spec.layout.index)
        coef, factor = self._inference.delta(function, blocks)
        index = pd.MultiIndex.from_product(
            [self._clusters, impulses, names, range(steps + 1)],
            names=["cluster", "impulse", "response", "step"],
        )
        is_exact = (index.get_level_values("step") == 0) & ((coef == 0) | (not orthogonalized))
        factor[is_exact] = 0
        index = index if len(names) > 1 else index.droplevel([1, 2])
        return interval_table(coef, factor, index, alpha)
