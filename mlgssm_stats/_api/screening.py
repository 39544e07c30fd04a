"""Take outliers out of a model's data, before any clustering."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._data.progress import progress
from .._data.workers import cores
from .._fitting.fit import Options, fit
from .._model.prior import Prior
from .._panel import in_one_cluster
from .._prediction.outliers import Outliers, find_outliers, read_threshold
from .settings import Settings
from .setup import ModelSetup
from .source import Reading

_MOST_FITS = 3
_ROUGH = Options(n_starts=4, maxiter=200, tolerance=1e-4)  # the outliers hardly depend on the fit


def without_outliers(setup: ModelSetup, threshold: float) -> ModelSetup:
    """Return the model with its outliers made missing, as judged by fits with one cluster.

    Each fit leaves out the outliers that the one before found, and then judges all values anew.
    """
    threshold = read_threshold(threshold)
    whole = replace(setup, index=in_one_cluster(setup.index))
    lenient = setup.structure.family.lenient_options(vars(setup.settings))
    settings = replace(setup.settings, k_clusters=1, **lenient)
    judge = ModelSetup.read(Reading(settings, whole.index, whole.data, setup.formulas))
    with cores(None), progress("Screening", None):
        found = _judged(setup, judge, threshold)
        for _ in range(_MOST_FITS - 1):
            if not len(found.series):
                break
            with warnings.catch_warnings():  # the last reading warns of series that are left out
                warnings.simplefilter("ignore", ValueWarning)
                judge = _with_blanks(whole, judge.settings, found)
            earlier, found = found, _judged(setup, judge, threshold)
            if np.array_equal(earlier[:3], found[:3]):
                break
    screened = _with_blanks(setup, setup.settings, found)
    screened.check_estimable()
    return replace(screened, outliers=found.joined(setup.outliers) if setup.outliers else found)


def _judged(setup: ModelSetup, judge: ModelSetup, threshold: float) -> Outliers:
    structure = judge.structure
    params = fit(judge.likelihood.counted, _ROUGH, None, np.random.default_rng(0)).params
    engine = judge.likelihood.engine(structure.layout.unpack(params))
    prior = Prior.certain(0, k_clusters=1)
    return find_outliers(setup.likelihood.store, setup.index, engine, prior, threshold)


def _with_blanks(setup: ModelSetup, settings: Settings, outliers: Outliers) -> ModelSetup:
    """Build a model with the given settings on the data without their outliers."""
    store = outliers.taken_out(setup.data, setup.index)
    return ModelSetup.read(Reading(settings, setup.index, store, setup.formulas))
