"""The types of the options that users pass. Their values are checked where they are read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np

Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

Trend: TypeAlias = Literal["n", "c", "t", "ct"]
TimeEffectsKind: TypeAlias = Literal["common", "cluster", "additive"]
Seasonal: TypeAlias = bool | int | Mapping[float, int]
Missing: TypeAlias = Literal["raise", "drop"]
Process: TypeAlias = Literal["ou", "brownian"]
RandomOrFixed: TypeAlias = Literal["random", "fixed"]
Initialization: TypeAlias = Literal["estimated", "stationary", "diffuse", "projected"]
FamilyName: TypeAlias = Literal[
    "gaussian", "poisson", "negative_binomial", "zero_inflated_poisson", "binomial", "censored"
]
Integration: TypeAlias = Literal["auto", "exact", "laplace"]
Limits: TypeAlias = tuple[float | None, float | None]
ObsCovType: TypeAlias = Literal["unstructured", "diagonal"]

Method: TypeAlias = Literal["em", "classification", "umatani"]
CovType: TypeAlias = Literal["oim", "opg", "robust", "cluster", "twoway", "none"]
IntervalMethod: TypeAlias = Literal["wald", "profile"]
Criterion: TypeAlias = Literal["aic", "bic", "bic_series", "hqic", "icl", "cv", "elbow"]
BootstrapKind: TypeAlias = Literal["parametric", "series"]
Alternative: TypeAlias = Literal["two-sided", "increasing", "decreasing"]
Anchor: TypeAlias = Literal["start", "end"]
