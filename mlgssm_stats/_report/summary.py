"""Assemble ``results.summary()``, and build its overview, cluster, feature and test tables."""

from __future__ import annotations

from itertools import zip_longest

import numpy as np

from .._checks.checks import Checks
from .._checks.description import FEATURES, Description
from .._fitting.fit import FitReport
from .._inference.contrasts import Reference
from .._inference.criteria import information_criterion, relative_entropy
from .._inference.estimate import Estimate
from .._inference.membership import weight_errors
from .._model.families.base import NonGaussian
from .._prediction.filtered import Filtered
from .._prediction.outliers import Outliers
from .estimates import estimate_rows, estimate_table
from .notes import closing_notes, glossary, series_option_rows
from .tables import Report, Table, common_format

_TITLE = "Mixture of Linear Gaussian State Space Models"
_CRITERIA = {"AIC": "aic", "BIC": "bic", "BIC (series)": "bic_series", "HQIC": "hqic", "ICL": "icl"}
_TOO_WIDE = 10  # with this many starts at the best maximum, their line needs a shorter word
_HUGE = 1e9  # a larger test statistic, as from a collapsed fit, is printed with an exponent
_NEGLIGIBLE = 1e-3  # a feature below this share of its column's largest gets no extra decimals


def summarise(
    estimate: Estimate,
    filtered: Filtered,
    checks: Checks,
    outliers: Outliers | None,
    diagnoses: list[str],
    alpha: float,
    matrices: bool,
    reference: Reference,
) -> Report:
    """Build the summary of a fit: its tables, its diagnoses and its other notes."""
    # Scripts find cluster k at ``tables[2 + k]``, so any further table must come after those.
    tables = [_overview(estimate, filtered, outliers), _cluster_table(estimate, filtered)]
    sections = estimate_rows(estimate, filtered, checks.description, alpha, matrices, reference)
    tables += [estimate_table(title, rows, alpha, reference) for title, rows in sections.items()]
    if checks.description:
        tables += _feature_tables(checks.description, filtered.index.variables)
    tables += _residual_tables(filtered, checks)
    notes = diagnoses + closing_notes(estimate, filtered, checks, sections)
    return Report(tables, notes + glossary(estimate) if matrices else notes)


def _overview(estimate: Estimate, filtered: Filtered, outliers: Outliers | None) -> Table:
    structure, report = filtered.structure, estimate.report if filtered.in_sample else None
    left = [
        ("Model:", structure.dynamics.title),
        ("Clusters, states:", f"{structure.k_clusters}, {structure.k_states}"),
        ("First state:", structure.first_state.label),
        ("Time effects:", structure.time_effects.label),
        ("Method:", report.options.method if report else "given parameters"),
        ("Converged:", _convergence(report) if report else ""),
        ("Starts at best maximum:", _starts(report) if report else ""),
        ("Covariance Type:", estimate.cov_type),
    ]
    figures = {"Log Likelihood": filtered.llf}
    for label, name in _CRITERIA.items():
        figures[label] = information_criterion(name, estimate, filtered)
    figures["Entropy"] = relative_entropy(filtered)
    right = [
        ("Df Model:", str(estimate.identification.df_model)),
        *((f"{label}:", f"{value:.3f}") for label, value in figures.items()),
    ]
    rows = _data_rows(filtered, outliers)
    rows += [(*a, *b) for a, b in zip(left, right, strict=True)]
    if isinstance(family := structure.family, NonGaussian):
        rows.append(("Family:", family.name, "Link:", family.link))
        rows.append(("Integration:", filtered.engine.method, "", ""))
    effects, scale = structure.series_effects.label, structure.series_scale.label
    if effects or scale:
        rows.append(("Series effects:", effects or "none", "Series scale:", scale or "none"))
    if seasons := structure.seasons:
        rows.append(
            ("Seasons:", str(seasons), "Series seasons:", structure.series_effects.seasonal_label)
        )
    return Table(_TITLE, None, rows + series_option_rows(filtered), leads=True)


def _data_rows(filtered: Filtered, outliers: Outliers | None) -> list[tuple[str, ...]]:
    """Return the rows of the overview table that describe the data."""
    summary, calendar = filtered.likelihood.summary, filtered.index.calendar
    missing = summary.share_missing
    left = [
        ("Dep. Variable:", ", ".join(filtered.structure.variables)),
        ("Sample:", " to ".join(map(calendar.show, summary.first_and_last))),
        calendar.described(summary.span),
    ]
    right = [
        ("No. Series:", str(summary.n_series)),
        ("No. Observations:", str(summary.nobs)),
        ("Share missing:", "under 0.1%" if 0 < missing < 0.001 else f"{missing:.1%}"),
    ]
    if left_out := len(filtered.index.given_series) - summary.n_series:
        left.append(("Series left out:", str(left_out)))
    if outliers is not None:
        right.append(("Outliers made missing:", str(len(outliers.z))))
    return [(*a, *b) for a, b in zip_longest(left, right, fillvalue=("", ""))]


def _convergence(report: FitReport) -> str:
    return f"{'yes' if report.converged else 'NO'}, {len(report.trace) - 1} steps"


def _starts(report: FitReport) -> str:
    found = sum(row["best"] for row in report.starts)
    finished = sum(row["finished"] for row in report.starts)
    if finished == len(report.starts):
        return f"{found} of {finished}"
    return f"{found} of {max(finished, found)} {'ended' if found >= _TOO_WIDE else 'finished'}"


def _cluster_table(estimate: Estimate, filtered: Filtered) -> Table:
    labels = filtered.posterior.argmax(axis=1)
    errors = weight_errors(estimate, filtered)
    means = filtered.mean_posteriors().diagonal()
    figure = common_format(filtered.weights, errors[labels])
    rows = []
    for k, weight in enumerate(filtered.weights):
        mean_posterior = "" if np.isnan(means[k]) else f"{means[k]:.3f}"
        rows.append([k, figure(weight), figure(errors[k]), np.sum(labels == k), mean_posterior])
    if filtered.likelihood.classifies:  # a classification has no mixing weights or posteriors
        rows = [[k, share, members] for k, share, _, members, _ in rows]
        return Table("Clusters", ["cluster", "share in the fit", "members"], rows, leads=True)
    header = ["cluster", "weight", "std err", "members", "mean posterior"]
    return Table("Clusters", header, rows, leads=True)


def _feature_tables(description: Description, variables: list[str]) -> list[Table]:
    tables = []
    for name, medians, between in zip(variables, *description[:2], strict=True):
        columns = []
        for values, share in zip(medians, between, strict=True):
            sizes = np.abs(np.nan_to_num(values))
            figure = common_format(values, sizes[sizes > _NEGLIGIBLE * sizes.max()])
            columns.append([*map(figure, values), "" if np.isnan(share) else f"{share:.0%}"])
        rows = list(zip([*range(medians.shape[1]), "share between"], *columns, strict=True))
        title = "How the clusters differ" + f" in {name}" * (len(variables) > 1)
        if medians.shape[1] == 1:
            title, rows = f"Features of {name}", rows[:1]
        title += ": medians of their series"
        tables.append(Table(title, ["cluster", *FEATURES], rows, leads=True))
    return tables


def _residual_tables(filtered: Filtered, checks: Checks) -> list[Table]:
    """Return the tables of the residual tests and of the cross-dependence test."""
    tests, dependence = checks.residual_tests, checks.cross_dependence
    variables = filtered.index.variables
    tables = []
    if tests:
        # The Ljung-Box test covers all of a cluster's variables, and stands in its first row.
        serial = np.full((len(tests.normality), 2), np.nan)
        serial[:: len(variables)] = tests.serial_correlation
        values = np.hstack([serial, tests.heteroskedasticity, tests.normality])
        rows = []
        for at, row in enumerate(values):
            k, j = divmod(at, len(variables))
            stub = f"{k}, {variables[j]}" if len(variables) > 1 else k
            rows.append([stub, *map(_statistic, row)])
        kind = "Residuals" if filtered.structure.family.is_gaussian else "Quantile residuals"
        title = f"{kind}: Ljung-Box Q to lag {tests.lags}, heteroskedasticity H, Jarque-Bera JB"
        if tests.n_series < filtered.n_counted:
            title += f", on a sample of {tests.n_series} series"
        header = ["cluster", "Q", "Prob(Q)", "H", "Prob(H)", "JB", "Prob(JB)", "Skew", "Kurtosis"]
        tables.append(Table(title, header, rows))
    if dependence and np.isfinite(dependence.statistic):
        statistic, pvalue = map(_statistic, dependence)
        tables.append(Table("", None, [("Cross-dependence (CD):", statistic, "Prob(CD):", pvalue)]))
    return tables


def _statistic(value: float) -> str:
    if np.isnan(value):
        return ""
    return f"{value:.2f}" if abs(value) < _HUGE else f"{value:.0e}"
