"""Published data of counts, binary outcomes and censored scores, with reference fits from R.

The files are epil.csv (from R's MASS), cbpp.csv (lme4), toenail.csv (HSAUR3, with an outcome of 0
or 1), TO1adj.csv (crimCV, as id, age and contacts), paquid.csv (lcmm, with age65), polio.csv
(gamlss.data, as t and cases) and respiratory.csv (geepack, with dummies and distinct ids).

The references are from glm, MASS, lme4, flexmix, glmmTMB, GLMMadaptive, pscl, crimCV and survival.
The two exact fits of an AR(1), and the censored one with shared noise, are from separate NumPy
programs. Errors are from the observed information.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mlgssm_stats import MLGSSM

# Each data set's formula, series and time.
DATA = {
    "epil": ("y ~ lbase * trt + lage + V4", "subject", "period"),
    "cbpp": ("incidence ~ C(period)", "herd", "period"),
    "toenail": ("outcome ~ treatment * time", "patientID", "visit"),
    "TO1adj": ("contacts ~ a + I(a**2)", "id", "age"),
    "paquid": ("MMSE ~ age65 + I(age65**2) + CEP", "ID", "age65"),
    "polio": ("cases ~ trend + sin12 + cos12 + sin6 + cos6", None, "t"),
    "respiratory": ("outcome ~ center2 + active + male + age + baseline", "id", "visit"),
}


def read(folder, name):
    table = pd.read_csv(folder / f"{name}.csv")
    if name == "epil":
        table["visit"] = (table["period"] - 2.5) / 5
    if name == "TO1adj":
        table["a"] = (table["age"] - 20) / 10
    if name == "polio":
        table["trend"] = (table["t"] - 73) / 1000
        for months in (12, 6):
            angle = 2 * np.pi * (table["t"] - 1) / months
            table[f"sin{months}"], table[f"cos{months}"] = np.sin(angle), np.cos(angle)
    return table


class Study(NamedTuple):
    data: str
    name: str
    options: dict
    llf: float
    df: int
    estimates: dict  # each with its standard error; s2 is the stationary variance of the state
    in_r: str = ""  # the call of flexmix, lme4 or glmmTMB on the data frame d

    def model(self, table):
        options = dict(zip(("formula", "groups", "time"), DATA[self.data], strict=True))
        options |= {"k_clusters": 1, "k_states": 0} | self.options
        return MLGSSM.from_formula(data=table, **options)


POISSON, NEGATIVE = {"family": "poisson"}, {"family": "negative_binomial"}
LOGIT, INFLATED = {"family": "binomial"}, {"family": "zero_inflated_poisson"}
CENSORED = {"family": "censored", "limits": (None, 30), "continuous_time": True}
LEVEL, LAPLACE = {"series_effects": "random"}, {"integration": "laplace"}
TWO, STATE = {"k_clusters": 2}, {"k_states": 1}
EPIL, TOENAIL, BREATHING = (DATA[name][0] for name in ("epil", "toenail", "respiratory"))
STUDIES = [
    Study("epil", "Poisson", POISSON, -817.488379, 6,
          {"beta.trt[0]": (-0.34588, 0.061), "beta.lbase[0]": (0.94862, 0.0436)}),
    Study("epil", "negative binomial", NEGATIVE, -647.178886, 7,
          {"beta.trt[0]": (-0.28568, 0.101), "alpha[0]": (0.3608, 0.0513)}),
    Study("epil", "Poisson, level", POISSON | LEVEL, -665.406569, 7,
          {"beta.trt[0]": (-0.33426, 0.148), "re_cov.1.1[0]": (0.25239, 0.0589)},
          f"glmer({EPIL} + (1 | subject), d, poisson, nAGQ = 50)"),
    Study("epil", "negative binomial, level", NEGATIVE | LEVEL, -624.824785, 8,
          {"alpha[0]": (0.13507, 0.0319), "re_cov.1.1[0]": (0.21673, 0.059)},
          f"glmmTMB({EPIL} + (1 | subject), d, nbinom2)"),
    Study("epil", "Poisson, level and slope",
          POISSON | {"formula": EPIL.replace("V4", "visit"), "re_formula": "visit"}, -655.350221, 9,
          {"beta.visit[0]": (-0.26905, 0.165), "re_cov.2.2[0]": (0.54249, 0.232)},
          f"glmmTMB({EPIL.replace('V4', 'visit')} + (visit | subject), d, poisson)"),
    Study("epil", "Poisson, two clusters", POISSON | TWO, -683.903269, 13,
          {"beta.trt[0]": (-0.42146, 0.0797), "beta.trt[1]": (-0.50927, 0.139)},
          f"flexmix({EPIL} | subject, d, k = 2, model = FLXMRglm(family = 'poisson'))"),
    Study("cbpp", "binomial, level", LOGIT | LEVEL | {"trials": "size"}, -91.983369, 5,
          {"beta.C(period)[T.2][0]": (-0.9914, 0.307), "re_cov.1.1[0]": (0.41928, 0.234)},
          "glmer(cbind(incidence, size - incidence) ~ factor(period) + (1 | herd), d, binomial, "
          "nAGQ = 50)"),
    Study("toenail", "level", LOGIT | LEVEL, -625.397516, 5,
          {"beta.time[0]": (-0.391, 0.0444), "re_cov.1.1[0]": (16.053, 3.04)},
          f"glmer({TOENAIL} + (1 | patientID), d, binomial, nAGQ = 100)"),
    Study("toenail", "level, Laplace", LOGIT | LEVEL | LAPLACE, -627.808934, 5,
          {"beta.time[0]": (-0.40009, 0.0471), "re_cov.1.1[0]": (20.893, 6.58)},
          f"glmmTMB({TOENAIL} + (1 | patientID), d, binomial)"),
    Study("TO1adj", "one cluster", INFLATED, -14521.347042, 4,
          {"beta.a[0]": (0.87437, 0.0275), "inflate.const[0]": (0.56703, 0.0274)},
          "glmmTMB(contacts ~ a + I(a^2), d, poisson, ziformula = ~1)"),
    Study("TO1adj", "two clusters", INFLATED | TWO, -12525.431105, 9,
          {"beta.a[0]": (0.21496, 0.0438), "inflate.const[1]": (0.12638, 0.0543)}),
    Study("TO1adj", "three clusters", INFLATED | {"k_clusters": 3}, -11963.757832, 14,
          {"beta.a[0]": (0.016057, 0.0549), "beta.a[2]": (1.2836, 0.0702)}),
    Study("TO1adj", "two, quadratic logit", INFLATED | TWO | {"infl_formula": "a + I(a**2)"},
          -12133.394080, 13,
          {"beta.a[1]": (0.66356, 0.04), "inflate.a[0]": (-0.20648, 0.0799)}),
    Study("paquid", "censored", CENSORED, -5912.656179, 5,
          {"beta.CEP[0]": (2.5833, 0.211), "obs_cov.1.1[0]": (18.526, 0.597)}),
    Study("paquid", "level", CENSORED | LEVEL, -5654.810673, 6,
          {"beta.CEP[0]": (2.4227, 0.338), "re_cov.1.1[0]": (8.0557, 0.721)}),
    Study("paquid", "two clusters", CENSORED | TWO, -5227.704255, 11,
          {"beta.CEP[0]": (1.3865, 0.15), "obs_cov.1.1[1]": (26.204, 1.45)}),
    Study("paquid", "two, shared noise", CENSORED | TWO | {"shared": "obs_cov"}, -5494.978539, 10,
          {"beta.CEP[1]": (3.3773, 0.503), "obs_cov.1.1": (10.517, 0.347)}),
    Study("polio", "AR(1), Laplace", POISSON | STATE | LAPLACE, -248.139822, 8,
          {"transition.1.1[0]": (0.62737, 0.188), "s2": (0.47738, 0.14)},
          f"glmmTMB({DATA['polio'][0]} + ar1(factor(t) + 0 | one), cbind(d, one = 'a'), poisson)"),
    Study("polio", "AR(1)", POISSON | STATE, -248.253983, 8,
          {"transition.1.1[0]": (0.66057, 0.171), "s2": (0.48462, 0.148)}),
    Study("respiratory", "level", LOGIT | LEVEL, -216.092704, 7,
          {"beta.active[0]": (2.0258, 0.544), "re_cov.1.1[0]": (3.9364, 1.3)},
          f"glmer({BREATHING} + (1 | id), d, binomial, nAGQ = 50)"),
    Study("respiratory", "level, Laplace", LOGIT | LEVEL | LAPLACE, -217.530291, 7,
          {"beta.active[0]": (2.0484, 0.536), "re_cov.1.1[0]": (3.6424, 1.23)},
          f"glmmTMB({BREATHING} + (1 | id), d, binomial)"),
    Study("respiratory", "AR(1)", LOGIT | STATE, -215.547449, 8,
          {"transition.1.1[0]": (0.87847, 0.124), "s2": (7.0791, 5.31)}),
]  # fmt: skip
