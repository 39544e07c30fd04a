"""Run the models under one version, through the public API alone, and write down what it gives.

    python record.py old|new TREE OLD_FOLDER NEW_FOLDER MODEL ...

A model's record maps (section, quantity) to numbers, text or an error, in plain types. The old
version also leaves its parameters and its saved files, which both versions then start from.
"""

import pickle
import re
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from models import CASES, STEPS


def folder_of(root, name):
    return Path(root) / re.sub(r"\W+", "_", name)


def plain(value):
    """Numbers as {"values", "labels"}, and anything else as text."""
    if isinstance(value, pd.Series | pd.DataFrame):
        labels = [(list(axis.names), list(map(str, axis))) for axis in value.axes]
        return {"values": value.to_numpy(dtype=float), "labels": repr(labels)}
    if isinstance(value, np.ndarray | np.number | float | int):
        return {"values": np.asarray(value, dtype=float), "labels": ""}
    return str(value)


class Record:
    def __init__(self):
        self.entries = {}

    def attempt(self, section, quantity, function):
        """The function's value, or None after an error. Errors and warnings are written down."""
        value = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                value = function()
            except Exception as error:
                self.entries[section, quantity] = {"error": f"{type(error).__name__}: {error}"}
        # Which quantity is the first to need a lazy result, and so warns, is not a promise.
        said = set(self.entries.get((section, "warnings"), "").splitlines())
        said |= {f"{one.category.__name__}: {one.message}" for one in caught}
        self.entries[section, "warnings"] = "\n".join(sorted(said))
        return value

    def add(self, section, quantities):
        for quantity, function in quantities.items():
            value = self.attempt(section, quantity, function)
            self.entries.setdefault((section, quantity), plain(value))


def stored(results, exog):
    """What every saved file must give back."""
    return {
        "params": lambda: results.params,
        "llf": lambda: results.llf,
        "bse": lambda: results.bse,
        "df_model": lambda: results.df_model,
        "posterior": lambda: results.posterior,
        "forecast": lambda: results.get_forecast(STEPS, exog).summary_frame(),
        "summary": lambda: str(results.summary()),
    }


def residual_tests(results):
    return {
        "serial correlation": results.test_serial_correlation,
        "normality": results.test_normality,
        "heteroskedasticity": results.test_heteroskedasticity,
        "cross dependence": lambda: np.array(results.test_cross_dependence()),
    }


def derived(results, exog):
    """What needs the data, or more than a file's promise."""
    return residual_tests(results) | {
        "fittedvalues": lambda: results.fittedvalues,
        "impute": results.impute,
        "impute errors": lambda: results.impute(return_se=True)[1],
        "simulate": lambda: results.simulate(5, rng=1),
        # With several states, a change in the last bit of their covariance can give other draws.
        "simulate onwards": lambda: results.simulate(STEPS, anchor="end", exog=exog, rng=1),
        "dynamics": lambda: results.dynamics()["coef"],
        "dynamics errors": lambda: results.dynamics()["std_err"],
        "component llf": lambda: results.component().llf,
    }


def reached(results):
    """With time effects ``llf`` is corrected, and so is not what the fit maximised."""
    return {"maximum": lambda: results.mle_retvals["llf"][-1]}


def perturb(model, params):
    """A valid point near the estimates, off their basis, with what clusters share still equal."""
    rng = np.random.default_rng(1)
    blocks = {}
    for name, value in sorted(vars(model.unpack(params)).items()):
        if value is None:
            continue
        factor = rng.uniform(0.9, 0.98, value.shape[1:] or value.shape)
        if name == "weights":
            blocks[name] = value * factor / (value @ factor)
        elif name.endswith("_cov"):
            blocks[name] = 1.1 * value + 0.01 * np.eye(value.shape[1])
        elif name == "transition":
            blocks[name] = 0.95 * value
        else:
            blocks[name] = factor * value
    return model.pack(**blocks)


def leave_files(data, model, fit, folder):
    params = fit.params.to_numpy()
    np.savez(folder / "points.npz", estimates=params, perturbed=perturb(model, params))
    fit.save(folder / "fit.pickle")
    fit.save(folder / "no data.pickle", remove_data=True)
    fit.apply(data.few, **data.layout).save(folder / "apply.pickle")
    fit.append(data.later, **data.layout).save(folder / "append.pickle")
    model.smooth(params, cov_type=fit.cov_type).save(folder / "smooth.pickle")
    (folder / "model.pickle").write_bytes(pickle.dumps(model))


def regressors_after(data, section):
    """The regressors to forecast with; for appended results the same values, further on."""
    if data.exog is None or not section.endswith("append"):
        return data.exog
    return data.exog.rename(lambda year: year + STEPS, level="year")


def record_point(record, section, model, params, cov_type, data):
    score = "score at the maximum" if section == "estimates" else "score"
    record.add(
        section,
        {
            "param_names": lambda: model.param_names,
            "loglike": lambda: model.loglike(params),
            score: lambda: model.score(params),
        },
    )
    results = record.attempt(section, "smooth", lambda: model.smooth(params, cov_type=cov_type))
    if results is not None:
        record.add(section, stored(results, data.exog) | derived(results, data.exog))


def record_files(record, data, folder, params):
    """Returns the old version's fit, as this version loads it."""
    from mlgssm_stats import MLGSSMResults

    loaded = {}
    for name in ("fit", "no data", "apply", "append", "smooth"):
        section = f"file: {name}"
        load = partial(MLGSSMResults.load, folder / f"{name}.pickle")
        loaded[name] = record.attempt(section, "load", load)
        if loaded[name] is not None:
            record.add(section, stored(loaded[name], regressors_after(data, name)))

    content = (folder / "model.pickle").read_bytes()
    model = record.attempt("file: model", "load", lambda: pickle.loads(content))
    if model is not None:
        quantities = {"param_names": lambda: model.param_names}
        record.add("file: model", quantities | {"loglike": lambda: model.loglike(params)})
    return loaded["fit"]


def record_updates(record, data, fit):
    for section, update in {
        "apply": lambda: fit.apply(data.few, **data.layout),
        "append": lambda: fit.append(data.later, **data.layout),
    }.items():
        results = record.attempt(section, "results", update)
        if results is not None:
            exog = regressors_after(data, section)
            record.add(section, stored(results, exog) | residual_tests(results))


def select_order(model, fit, data):
    selection = model.select_order(k_clusters=[1, 2, 3], n_starts=4)
    return {
        "maximum": lambda: selection.table["llf"],
        "df_model": lambda: selection.table["df_model"],
        "chosen": lambda: (selection.best.k_clusters, selection.best.k_states),
    }


def bootstrap(model, fit, data):
    return {
        "parametric replicates": lambda: fit.bootstrap(4).params,
        "series replicates": lambda: fit.bootstrap(4, kind="series").params,
    }


def test_clusters(model, fit, data):
    test = fit.test_clusters(3)
    return {
        "ratio": lambda: test.statistic,
        "null ratios": lambda: test.null_statistics,
        "pvalue": lambda: test.pvalue,
    }


def refit(model, fit, data):
    applied = fit.apply(data.past.iloc[: len(data.past) * 2 // 3], refit=True, **data.layout)
    appended = fit.append(data.later, refit=True, **data.layout)
    return {
        "maximum": lambda: np.array([one.mle_retvals["llf"][-1] for one in (applied, appended)]),
        "param_names": lambda: [list(one.params.index) for one in (applied, appended)],
    }


def single_series(model, fit, data):
    from mlgssm_stats import LGSSM

    rows = data.past[data.past["id"] == data.past["id"].iloc[0]].reset_index(drop=True)
    exog = rows[["x"]] if "x" in rows else None
    results = LGSSM(rows.filter(regex=r"^y\d"), k_states=1, exog=exog, trend="c").fit()
    return {"maximum": lambda: results.llf, "param_names": lambda: results.param_names}


def trace(model, fit, data):
    results = model.fit(fit.params, tolerance=0, maxiter=500)
    return reached(results) | {"padded steps": lambda: results.mle_retvals["iterations"]}


PROCEDURES = {
    "select_order": select_order,
    "bootstrap": bootstrap,
    "test_clusters": test_clusters,
    "refit": refit,
    "LGSSM": single_series,
    "trace": trace,
}


def record_case(case, old_folder, is_old):
    record = Record()
    data = case.data()
    model = record.attempt("fit", "model", lambda: case.model(data))
    fit = record.attempt("fit", "results", lambda: case.estimate(model))
    if fit is not None:
        record.add("fit", reached(fit) | stored(fit, data.exog) | derived(fit, data.exog))
        record.add("fit", {"converged": lambda: str(fit.mle_retvals["converged"])})
    if is_old:
        if fit is None:
            raise RuntimeError(f"The old version has no fit: {record.entries}")
        leave_files(data, model, fit, old_folder)

    points = dict(np.load(old_folder / "points.npz"))
    for section, params in points.items():
        record_point(record, section, model, params, case.fit.get("cov_type", "oim"), data)
    old_fit = record_files(record, data, old_folder, points["estimates"])
    record_updates(record, data, old_fit)
    for name in case.procedures:
        quantities = record.attempt(name, "run", partial(PROCEDURES[name], model, old_fit, data))
        record.add(name, quantities or {})
    return record.entries


def import_package(tree):
    """Import the package from ``tree``, whichever copy is installed."""
    sys.path.insert(0, str(tree))
    import mlgssm_stats

    if not Path(mlgssm_stats.__file__).is_relative_to(tree):
        raise RuntimeError(f"Imported {mlgssm_stats.__file__}, which is not in {tree}.")
    warnings.simplefilter("ignore")  # after the import, since statsmodels adds filters of its own


def main(version, tree, old_root, new_root, *names):
    import_package(tree)
    for name in names:
        folder = folder_of(old_root if version == "old" else new_root, name)
        folder.mkdir(parents=True, exist_ok=True)
        entries = record_case(CASES[name], folder_of(old_root, name), version == "old")
        (folder / "record").write_bytes(pickle.dumps(entries))


if __name__ == "__main__":
    main(*sys.argv[1:])
