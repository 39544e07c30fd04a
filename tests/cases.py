"""Random panels and options, and the properties that every fit of them must have.

``python tests/cases.py FIRST STOP`` checks a longer run of seeds than the test suite does.
``python tests/cases.py --pin SEED ...`` prints the outcomes that each seed has under rounding.
"""

import pickle
import sys
import traceback
import warnings
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ModelWarning
from statsmodels.tsa.api import SARIMAX, VARMAX, UnobservedComponents

from mlgssm_stats import MLGSSM
from mlgssm_stats._api.params import NO_LIKELIHOOD
from mlgssm_stats._panel.stages.check_observed import AllDroppedError

FIT = {"n_starts": 2, "maxiter": 60, "n_jobs": 1}
WIDER = 10_000  # seeds from here on draw more options, so that the earlier ones keep their cases
SPELLED = 20_000  # and from here on, missing regressors and other ways to give the times
NUDGES = 8  # perturbed copies of a case that are fitted to find the outcomes that it can have


def random_case(seed):
    """A long frame, the arguments of MLGSSM, and those of fit."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    N, T, p = pick(1, 2, 3, 8, 20, 40), pick(1, 2, 4, 12, 30, 30, 60), pick(1, 1, 1, 2, 3)
    values = rng.normal(size=(N, T, p)) * pick(1, 1, np.exp(rng.normal(size=(N, 1, 1))))
    phi = rng.choice([-0.6, 0.0, 0.5, 0.9, 1.0, 1.04], 2)[rng.integers(2, size=(N, 1))]
    for t in range(1, T):
        values[:, t] += phi * values[:, t - 1]
    values += pick(0, 0, 1) * rng.normal(size=values.shape) + pick(0, 0, 5, 1e4)
    values = pick(
        values,
        values,
        values,
        values,
        np.round(values),
        np.where(np.arange(N)[:, None, None], values, 1),
    )
    values = values * 10.0 ** (pick(0, 0, 1) * rng.integers(-7, 8, size=p))
    values[rng.random(values.shape) < pick(0, 0, 0.1, 0.5)] = np.nan
    values[np.arange(T) < pick(0, 0, 1) * rng.integers(T, size=(N, 1))] = np.nan

    index = pd.MultiIndex.from_product([range(N), range(1950, 1950 + T)], names=["id", "year"])
    frame = pd.DataFrame(values.reshape(-1, p), index).add_prefix("y").reset_index()
    options = {"groups": "id", "time": "year", "k_clusters": int(min(N, pick(1, 2, 2, 3)))}
    if rng.random() < 0.2 and p < 3:
        univariate = [
            partial(SARIMAX, order=pick((1, 0, 1), (0, 1, 1))),
            partial(UnobservedComponents, level="llevel"),
        ]
        options["component"] = (
            pick(*univariate) if p == 1 else partial(VARMAX, order=(1, 0), trend="n")
        )
    else:
        options["k_states"] = pick(1, 1, 2, 2, 3)
        options["initialization"] = pick(None, None, "stationary", "diffuse")
        options["obs_cov_type"] = pick(None, "diagonal")
    options["trend"] = pick(None, None, "c", "ct")
    options["time_effects"] = (
        pick(None, None, None, "common", "cluster") if options["trend"] != "ct" else None
    )
    for argument in ["exog", "exog_membership"] + ["exog_state"] * ("component" not in options):
        if rng.random() < 0.2:
            draws = rng.normal(size=(N, 1 if argument == "exog_membership" else T))
            frame[argument] = np.broadcast_to(draws, (N, T)).ravel() * pick(1, 1e-4, 1e5)
            options[argument] = [argument]
    shareable = [name for name in ("exog", "exog_state") if name in options] + ["obs_cov"] * (
        "k_states" in options
    )
    options["shared"] = [name for name in shareable if rng.random() < 0.2]
    cov_type, method = pick("oim", "oim", "opg", "robust"), pick(*["em"] * 9, "umatani")
    fit = FIT | {"cov_type": cov_type, "method": method}
    if seed >= WIDER:
        widen(rng, pick, frame, options, fit)
    if seed >= SPELLED:
        drop_regressors(rng, pick, frame, options)
    return frame, options, fit


def drop_regressors(rng, pick, frame, options):
    if rng.random() < 0.6:
        frame["exog"] = rng.normal(size=len(frame))
        gaps = pick(rng.random(len(frame)) < 0.2, frame["year"] == 1950, frame["id"] == 0)
        frame.loc[gaps & (frame["year"] < frame["year"].max()), "exog"] = np.nan
        options |= {"exog": ["exog"], "missing": "drop"}


def respellings(frame):
    """The same panel with its times in other forms, and the argument that names them."""
    year, month = np.divmod(frame["year"], 12)
    waves = [f"T{i}" for i in range(frame["year"].nunique())]
    yield frame.assign(year=year + 1800, month=month + 1), ["year", "month"]
    yield frame.assign(year=pd.Categorical.from_codes(frame["year"] - 1950, waves, True)), "year"
    yield frame.assign(year=[f"{y}/{(y + 1) % 100:02}" for y in frame["year"]]), "year"


def widen(rng, pick, frame, options, fit):
    """Add terms for single series, more sharing, labels, weights and classification, in place."""
    N, K = frame["id"].nunique(), options["k_clusters"]
    fit["method"] = pick("em", "em", "classification")
    options["series_effects"] = pick(None, None, None, "random", "fixed")
    options["series_scale"] = pick(None, None, None, "random", "fixed")
    if "k_states" in options and "exog_state" not in options and rng.random() < 0.3:
        options |= {"k_states": 0, "initialization": None}
    if rng.random() < 0.15:
        frame["exog_scale"] = rng.normal(size=len(frame)) + pick(0, 5)
        options["exog_scale"] = ["exog_scale"]

    names = ["transition", "design", "state_cov"] if options.get("k_states") else []
    if names and options["initialization"] is None and N > 1 and not options["series_effects"]:
        names += ["initial_mean", "initial_cov"]
    if "component" in options:
        outcomes = frame.filter(regex=r"^y\d")
        names += options["component"](outcomes * 0 + rng.normal(size=outcomes.shape)).param_names
    names += ["re_cov"] * (options["series_effects"] == "random")
    names += ["scale_df"] * (options["series_scale"] == "random")
    names += ["exog_scale"] * ("exog_scale" in options)
    options["shared"] += pick([], ["dynamics"], [name for name in names if rng.random() < 0.4])

    if rng.random() < 0.3:
        known = rng.random(N) < pick(0.2, 0.5, 1)
        options["known_labels"] = {i: rng.integers(K) for i in np.flatnonzero(known)}
    if rng.random() < 0.4:
        weights = pick(rng.integers(4, size=N), rng.lognormal(size=N) * pick(1, 1e-6, 1e6))
        frame["weight"] = weights[frame["id"]]
        options["series_weights"] = "weight"
    if rng.random() < 0.15:
        fit |= {"n_starts": None, "start_labels": rng.permutation(N) % K}


def nudged(frame, nudge):
    """The values changed by 1e-13 of their size, to stand for another processor's rounding.

    An even ``nudge`` scales all cells alike, so that equal values stay equal. Zero changes nothing.
    """
    if not nudge:
        return frame
    values = frame.filter(regex=r"^y\d")
    noise = np.random.default_rng(nudge).normal(size=values.shape if nudge % 2 else None)
    return frame.assign(**values * (1 + 1e-13 * noise))


def starts_diffuse(model, options):
    component = options.get("component")
    if component is None:
        default = "diffuse" if model.n_series == 1 else "estimated"
        return (options["initialization"] or default) == "diffuse"
    return component.func is UnobservedComponents or component.keywords["order"] == (0, 1, 1)


def is_our_own(error):
    """Raised by a ``raise`` of this package, and not from deep inside another."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    return (
        type(error) in (ValueError, TypeError, AllDroppedError)
        and "mlgssm_stats" in last.filename
        and last.line.startswith("raise")
    )


def rounding_of_llf(results):
    """How far the last digit of the parameters moves it.

    A fixed scale has no variance floor, so a collapse goes on until this is no longer small.
    """
    params = results.params.to_numpy()
    factors = 1 + 1e-15 * np.random.default_rng(0).normal(size=(NUDGES, len(params)))
    try:
        values = np.array([results.model.loglike(p) for p in (params, *(params * factors))])
    except ValueError as error:
        assert str(error) == NO_LIKELIHOOD
        return np.inf  # that digit decides whether there is a likelihood at all
    return np.ptp(values[np.isfinite(values)])


def check_uses(results, frame, options, summary):
    """Whatever the specification, the results forecast, simulate, carry over and pickle."""
    future = frame[frame["year"] == frame["year"].max()].assign(year=frame["year"].max() + 1)
    names = [name for name in ("exog", "exog_state", "exog_scale") if name in options]
    exog = future.set_index(["id", "year"])[names] if names else None
    table = results.get_forecast(1, exog).summary_frame().dropna()
    assert (table["mean_ci_lower"] < table["mean_ci_upper"]).all()
    assert len(table) or options["time_effects"] or starts_diffuse(results.model, options)
    # New series have no labels, and corrected variances may classify a series otherwise.
    if not options.get("known_labels") and results.mle_settings["optimizer"] != "classification":
        assert np.allclose(results.apply(frame).posterior, results.posterior)
    assert len(results.simulate(1, anchor="end", exog=exog, rng=0)) and len(results.impute())
    assert np.isfinite(results.component().llf)
    assert len(results.describe()) and len(results.mean_paths()) and len(results.smoothedvalues)
    if results._filtered.n_counted > 1:
        assert not (results.get_robustcov_results("twoway").bse <= 0).any()
    assert str(pickle.loads(pickle.dumps(results)).summary()) == summary


def check(seed, nudge=0):
    """Assert the properties, and return how the case ended.

    That is "converged", "unfinished", "collapsed", or "refused: " and the message.
    """
    frame, options, fit = random_case(seed)
    frame = nudged(frame, nudge)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ModelWarning)
        try:
            model = MLGSSM(frame, **options)
            results = model.fit(**fit)
        except (ValueError, TypeError) as error:
            if not is_our_own(error):
                raise
            return f"refused: {error}"

        assert np.isfinite(results.params).all() and np.isfinite(results.llf)
        assert np.allclose(results.posterior.sum(axis=1), 1) and 0 <= results.entropy <= 1
        assert np.isclose(results.weights.sum(), 1) and results.df_model <= len(results.params)
        trace, collapsed = (
            results.mle_retvals["llf"],
            results.starts.query("best")["collapsed"].any(),
        )
        # The paper's method has no floor, and no defence against rounding as it collapses.
        assert np.diff(trace, prepend=trace[0]).min() >= (
            0 if fit["method"] != "umatani" else -np.inf if collapsed else -1e-6
        )
        if not options["time_effects"]:
            allowed = 1e-3 * np.mean(frame.get("weight", 1))
            if collapsed and options.get("series_scale") == "fixed":
                allowed += 10 * rounding_of_llf(results)
            assert abs(trace[-1] - results.llf) < allowed
        llf = model.smooth(results.params).llf
        assert llf == results.llf or fit["method"] == "classification"
        text = str(results.summary())
        assert "nan" not in text.split() and max(map(len, text.splitlines())) <= 90
        assert not (results.bse <= 0).any()

        shuffled = MLGSSM(frame.sample(frac=1, random_state=0), **options)
        assert np.isclose(
            shuffled.loglike(results.params), llf, rtol=1e-12 * ("weight" in frame), atol=0
        )
        assert str(model.n_series) in repr(results)
        for other, time in respellings(frame) if seed >= SPELLED else ():
            same = pickle.loads(pickle.dumps(MLGSSM(other, **options | {"time": time})))
            assert np.isclose(same.loglike(results.params.to_numpy()), llf, rtol=1e-12, atol=0)
        if not collapsed:
            check_uses(results, frame, options, text)
    if collapsed:
        return "collapsed"
    return "converged" if results.mle_retvals["converged"] else "unfinished"


def print_outcomes(seeds):
    for seed in seeds:
        outcomes = Counter(check(seed, nudge) for nudge in range(NUDGES + 1))
        print(seed, dict(outcomes), flush=True)


def print_failures(seeds):
    outcomes = Counter()
    for seed in seeds:
        try:
            outcomes[check(seed).partition(":")[0]] += 1
        except Exception as error:
            outcomes["FAILED"] += 1
            frames = traceback.extract_tb(error.__traceback__)
            last = [f for f in frames if "mlgssm_stats" in f.filename or f.filename == __file__][-1]
            print(seed, repr(error)[:90], f"{last.name}:{last.lineno}", last.line[:70], flush=True)
    print(dict(outcomes))


if __name__ == "__main__":
    if sys.argv[1] == "--pin":
        print_outcomes(map(int, sys.argv[2:]))
    else:
        print_failures(range(int(sys.argv[1]), int(sys.argv[2])))
