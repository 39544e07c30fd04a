"""Base classes that correct statsmodels' state-space classes, or explain what they refuse."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResults, MLEResultsWrapper

from .._common.arguments import number
from .._inference.contrasts import read_constraint
from .._panel import listing
from .._report.escaped import EscapedSummary

NOT_AGAIN = "Results cannot be given another model or other parameters. Use model.smooth."


def by_keyword(parent: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Give an override the signature of the ``parent`` method, and hand it arguments by keyword.

    It can then name just the arguments that it needs, whatever their positions in statsmodels.
    """
    signature = inspect.signature(parent)

    def decorate(method: Callable[..., Any]) -> Any:
        @wraps(method)
        def override(*args: Any, **kwargs: Any) -> Any:
            return method(**signature.bind_partial(*args).arguments, **kwargs)

        override.__signature__ = signature  # type: ignore[attr-defined]
        return override

    return decorate


def with_covariance(
    model: MLEModel, params: np.ndarray, cov: np.ndarray, cov_type: str, description: str
) -> Any:
    """Return a statsmodels model's smoothed results, with a given covariance of the parameters."""
    custom = {
        "custom_cov_type": cov_type,
        "custom_cov_params": cov,
        "custom_description": description,
    }
    return model.smooth(params, includes_fixed=True, cov_type="custom", cov_kwds=custom)


def drop_compiled(first_state: Initialization | None) -> None:
    """Drop the compiled objects cached in a copied initial state, which would ignore changes."""
    if first_state is not None:
        first_state._initializations = {}
        for block in first_state.blocks.values():
            drop_compiled(block)


class SingleModel(MLEModel):
    """A statsmodels state-space model of one series that can be pickled and can predict."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load the model without its compiled filters, which would ignore new parameters."""
        self.__dict__.update(state)
        if self.ssm is not None:
            self.ssm._statespaces, self.ssm._simulators = {}, {}
            self.ssm._kalman_filters, self.ssm._kalman_smoothers = {}, {}
            drop_compiled(self.ssm.initialization)

    def predict(self, params: ArrayLike, *args: Any, **kwargs: Any) -> Any:
        """Return predictions at given parameters, as ``smooth(params).predict(...)`` does."""
        return self.smooth(params, cov_type="none").predict(*args, **kwargs)

    def information(self, params: ArrayLike) -> NoReturn:
        """Raise an error that names the methods for the several information matrices."""
        raise NotImplementedError(
            "A state-space model has several information matrices, each for one period. Use "
            "hessian, observed_information_matrix or opg_information_matrix."
        )

    @classmethod
    def from_formula(cls, *args: object, **kwargs: object) -> NoReturn:
        """Raise an error, since a model of one series takes no formula."""
        raise NotImplementedError(
            f"{cls.__name__} takes no formula. Use MLGSSM.from_formula with k_clusters=1, and then "
            "component() of its results."
        )

    def _terms(self) -> dict[str, list[int]]:
        """Return the positions in ``params`` of each regressor's coefficients."""
        names = list(self.param_names)
        return {name: [names.index(name)] for name in self.exog_names or [] if name in names}


class SingleResults(MLEResults):
    """Results in which some parameters may have no standard error."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # statsmodels would let one NaN blank the whole covariance.
        options = kwargs.get("cov_kwds") or {}
        cov = options.get("custom_cov_params")
        if cov is not None:
            kwargs["cov_kwds"] = options | {"custom_cov_params": np.nan_to_num(cov)}
        super().__init__(*args, **kwargs)
        if cov is not None:
            self.cov_params_default = cov
            self._rank = len(cov)  # NaN entries are no cause to warn of a singular matrix

    def initialize(self, *args: Any, **kwargs: Any) -> None:
        """Set up the results during construction. A second call is refused."""
        if "params" in vars(self):
            raise NotImplementedError(NOT_AGAIN)
        super().initialize(*args, **kwargs)

    @property
    def pvalues(self) -> np.ndarray:
        """The two-sided p-values, from the distribution that `conf_int` and `t_test` use."""
        distribution = stats.t(self.df_resid) if self.use_t else stats.norm
        return 2 * distribution.sf(np.abs(self.zvalues))

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> np.ndarray:
        """Return the covariance of the parameters or of contrasts, as statsmodels does.

        A parameter without a standard error makes only the contrasts that involve it NaN.
        """
        cov = np.asarray(self.cov_params_default if cov_p is None else cov_p, dtype=float)
        if scale is not None:
            cov = number(scale, "scale") * cov
        if r_matrix is None:
            return super().cov_params(None, column, None, cov, other)
        product = super().cov_params(r_matrix, column, None, np.nan_to_num(cov), other)
        left, right = (
            (np.asarray(side) != 0) @ np.isnan(np.diag(cov))
            for side in (r_matrix, r_matrix if other is None else other)
        )
        return np.where(np.logical_or.outer(left, right), np.nan, product)

    def _without_errors(self, r_matrix: Any, cov_p: Any = None) -> list[str]:
        """Return the names of the parameters in a hypothesis that have no standard error."""
        names = list(self.model.param_names)
        involved = read_constraint(names, r_matrix).coefs.any(axis=0)
        blank = np.isnan(np.diag(self.cov_params(cov_p=cov_p)))
        return [names[at] for at in np.flatnonzero(involved & blank)]

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, *args: Any, **kwargs: Any
    ) -> ContrastResults:
        """Test linear restrictions as statsmodels does, refusing parameters without an error."""
        if invcov is None and (lacking := self._without_errors(r_matrix, cov_p)):
            raise ValueError(
                f"The hypothesis involves {listing(lacking)}, without a standard error. Only "
                "parameters that have one in bse can be tested."
            )
        return super().wald_test(r_matrix, cov_p, invcov, *args, **kwargs)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each regressor's coefficients jointly, over all equations and variables.

        The arguments are statsmodels'. A test of a parameter without a standard error is NaN.
        """
        terms, unit = self.model._terms(), np.eye(len(self.params))
        tests = [(name, unit[at]) for name, at in terms.items() if len(at) > 1 or not skip_single]
        for part in combine_terms or []:
            positions = [at for name, ats in terms.items() if part in name for at in ats]
            if not positions:
                raise ValueError(f"combine_terms: {part!r} is in no name among {list(terms)}.")
            tests.append((part, unit[positions]))
        tests += extra_constraints or []
        if not tests and not terms:
            raise ValueError("The model has no regressors. Name its parameters in wald_test.")

        rows = [self._test_term(hypothesis, scalar) for _, hypothesis in tests]
        names = [name for name, _ in tests]
        table = pd.DataFrame(rows, names, ["statistic", "pvalue", "df_constraint"])
        if self.use_t:
            table["df_denom"] = self.df_resid
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def _test_term(self, hypothesis: Any, scalar: bool) -> tuple[Any, Any, int]:
        """Return a Wald test's statistic, p-value and number of restrictions."""
        if self._without_errors(hypothesis):
            return np.nan, np.nan, len(read_constraint(self.model.param_names, hypothesis).coefs)
        test = self.wald_test(hypothesis, scalar=scalar)
        return test.statistic, float(test.pvalue), int(test.df_num if self.use_t else test.df_denom)

    def t_test_pairwise(self, *args: object, **kwargs: object) -> NoReturn:
        """Raise an error, since a model without a formula does not know a category's levels."""
        raise NotImplementedError(
            "The model has no formula, so it does not know the levels of a category. Name the "
            "pairs of coefficients in t_test."
        )

    def _restore_model(self) -> None:
        """Run the smoother at the results' parameters, since statsmodels reads the last run."""
        self.model.smooth(self.params, includes_fixed=True, return_ssm=True)

    def get_smoothed_decomposition(self, *args: Any, **kwargs: Any) -> Any:
        """Decompose the smoothed states or signal into contributions, as statsmodels does."""
        self._restore_model()
        return super().get_smoothed_decomposition(*args, **kwargs)

    def _news_previous_results(self, previous: Any, *args: Any, **kwargs: Any) -> Any:
        SingleResults._restore_model(previous)
        self._restore_model()
        return super()._news_previous_results(previous, *args, **kwargs)

    def summary(self, *args: Any, **kwargs: Any) -> Summary:
        """Return statsmodels' summary, with names escaped in HTML, LaTeX and CSV."""
        return EscapedSummary(super().summary(*args, **kwargs), self.use_t)


class SingleResultsWrapper(MLEResultsWrapper):
    """A wrapper that puts pandas labels on the results of one series."""

    def cov_params(self, r_matrix: Any = None, column: Any = None, *args: Any, **kw: Any) -> Any:
        """Return the parameters' covariance, with their names if it is the whole matrix."""
        cov = self._results.cov_params(r_matrix, column, *args, **kw)
        is_whole = r_matrix is None and column is None
        return self.model.data.wrap_output(cov, "cov") if is_whole else cov

    def __setattr__(self, name: str, value: Any) -> None:
        # statsmodels' wrapper would keep the setting from the results, which compute the tests.
        if name == "use_t":
            self._results.use_t = value
        else:
            super().__setattr__(name, value)
