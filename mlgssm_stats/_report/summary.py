"""The tables of ``results.summary()``."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._estimation.fit import Fit
from .._inference.dynamics import without_noise
from .._inference.inference import Inference
from .._prediction.fitted import Fitted
from .tables import Table, figure

Row = tuple[str, float, float, float, float, str]  # name, estimate, error, interval, status

_NO_ZERO_NULL = re.compile(
    r"(modulus|period|half_life|weight|sigma2|var\.|sqrt\.var|frequency|damping)|.*_cov\.(\d+)\.\2$"
)


def overview(fitted: Fitted, fit: Fit | None, figures: dict[str, Any]) -> Table:
    spec, profile = fitted.spec, fitted.problem.profile
    first, last = (
        fitted.labels.calendar.show(t) for t in (profile.first_entry, profile.n_periods - 1)
    )
    left = [
        ("Dep. Variable:", ", ".join(spec.variables)),
        (
            "Model:",
            type(spec.component.model).__name__ + " mixture" if spec.component else "MLGSSM",
        ),
        ("Clusters, states:", f"{spec.k_clusters}, {spec.k_states}"),
        ("First state:", "the component's" if spec.component else spec.initialization),
        ("Time effects:", spec.time_effects or "none"),
        ("Sample:", f"{first} to {last}"),
        ("Method:", fit.options.method if fit else "given parameters"),
        (
            "Converged:",
            f"{'yes' if fit.converged else 'NO'}, {len(fit.trace) - 1} steps" if fit else "",
        ),
        ("Starts at best maximum:", _starts(fit) if fit else ""),
        ("Covariance Type:", figures["cov_type"]),
    ]
    right = [
        ("No. Series:", profile.n_series),
        ("No. Observations:", profile.nobs),
        ("Df Model:", figures["df_model"]),
        ("Log Likelihood:", f"{fitted.llf:.3f}"),
        *(
            (f"{name}:", f"{figures[name]:.3f}")
            for name in ("AIC", "BIC", "BIC (series)", "HQIC", "ICL", "Entropy")
        ),
    ]
    title = "Mixture of Linear Gaussian State Space Models"
    return Table(title, None, [(*a, *b) for a, b in zip(left, right, strict=True)])


def _starts(fit: Fit) -> str:
    found, finished = (sum(row[key] for row in fit.starts) for key in ("best", "finished"))
    return (
        f"{found} of {len(fit.starts)}"
        if finished == len(fit.starts)
        else f"{found} of {max(finished, found)} finished"
    )


def cluster_table(fitted: Fitted, errors: np.ndarray) -> Table:
    posterior = fitted.memberships.posterior
    labels = posterior.argmax(axis=1)
    rows = []
    for k, (weight, error) in enumerate(zip(fitted.weights, errors, strict=True)):
        own = posterior[labels == k, k]
        rows.append(
            [k, figure(weight), figure(error), len(own), f"{own.mean():.3f}" if len(own) else ""]
        )
    return Table("Clusters", ["cluster", "weight", "std err", "members", "mean posterior"], rows)


def estimate_tables(
    fitted: Fitted, inference: Inference, dynamics: pd.DataFrame, alpha: float, matrices: bool
) -> list[Table]:
    spec, layout = inference.problem.spec, inference.problem.spec.layout
    covariance, owner = inference.covariance, np.array(layout.owner)
    errors = np.sqrt(np.where(covariance.valid, np.diag(covariance.matrix), np.nan))
    margins = stats.norm.isf(alpha / 2) * errors

    def entries(positions: Iterable[int], suffix: bool = False) -> list[Row]:
        rows = []
        for at in positions:
            name, value = layout.names[at], inference.params[at]
            name = name if suffix or owner[at] < 0 else name.rpartition("[")[0]
            rows.append(
                (
                    name,
                    value,
                    errors[at],
                    value - margins[at],
                    value + margins[at],
                    covariance.status[at],
                )
            )
        return rows

    # Regression coefficients are always shown; other entries only if they mean something.
    always = ["obs_coef", "component_params"]
    others = ["state_coef", "obs_cov"] + ["design", "transition", "state_cov"] * (
        spec.k_endog > 1 or spec.k_states == 1
    )
    if spec.k_endog == 1 and "transition" in others:
        others.remove("transition")  # it is ar.L1
    meaningful = ~np.isin(covariance.status, ["structural", "unidentified"])
    shown = [at for block in always for at in layout.positions(block)]
    shown += [at for block in others for at in layout.positions(block) if meaningful[at]]
    k_first = sum(len(layout.positions(block)) for block in always)

    tables = []
    for k in range(spec.k_clusters):
        before, after = (
            [at for at in part if owner[at] == k] for part in (shown[:k_first], shown[k_first:])
        )
        rows = entries(before) + _dynamics_rows(dynamics, k, inference) + entries(after)
        tables.append(estimates(f"Cluster {k}{_examples(fitted, k)}", rows, alpha))
    if shared := [at for at in shown if owner[at] < 0]:
        tables.append(estimates("Shared by all clusters", entries(shared), alpha))
    if len(at := layout.positions("membership_coef")):
        tables.append(
            estimates("Membership: log odds against cluster 0", entries(at, suffix=True), alpha)
        )
    if matrices:
        tables.append(estimates("All parameters", entries(range(len(owner)), suffix=True), alpha))
    return tables


def _dynamics_rows(dynamics: pd.DataFrame, k: int, inference: Inference) -> list[Row]:
    spec = inference.problem.spec
    at_floor = f"ma.L{spec.k_states}" if without_noise(inference)[k] else None
    rows: list[Row] = []
    for (cluster, name), (value, error, lower, upper) in zip(
        dynamics.index, dynamics.to_numpy(), strict=True
    ):
        # A component's own parameters already say what its ARMA form and fixed roots would.
        redundant = spec.component and (
            name.startswith(("ar.", "ma.", "sigma2")) or np.isnan(error)
        )
        if cluster == k and not redundant and not (name.startswith("period") and np.isinf(value)):
            rows.append((name, value, error, lower, upper, "boundary" * (name == at_floor)))
    return rows


def _examples(fitted: Fitted, k: int) -> str:
    members = fitted.typical(k)
    if not len(members):
        return " (empty)"
    names = [str(name)[:22] for name in fitted.labels.series[members[:3]]]
    return f" (series {'; '.join(names)}{'; ...' * (len(members) > 3)})"


def estimates(title: str, rows: list[Row], alpha: float) -> Table:
    body = []
    for name, value, error, lower, upper, status in rows:
        test = ["", ""]
        if np.isfinite(error) and not _NO_ZERO_NULL.match(re.sub(r"\[\d+\]$", "", name)):
            z = value / error
            test = [f"{z:.3f}" if abs(z) < 1e4 else f"{z:.1e}", f"{2 * stats.norm.sf(abs(z)):.3f}"]
        spread = figure(error) or ("" if status == "none" else status)
        body.append(
            [name, figure(value) or "undefined", spread, *test, figure(lower), figure(upper)]
        )
    header = ["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return Table(title, header, body)
