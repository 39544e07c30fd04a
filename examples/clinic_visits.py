"""Patients who are seen on different dates: models in continuous time, beside nlme and lcmm."""

import numpy as np
import pandas as pd

from mlgssm_stats import MLGSSM

rng = np.random.default_rng(0)


def patient(i):
    """Simulate a marker that wanders slowly, or in every third patient rises and changes fast."""
    slope, rate = (0.4, 4.0) if i % 3 == 0 else (0.0, 0.5)
    days = np.sort(rng.integers(0, 5 * 365, rng.integers(1, 25)))
    years = (days - days[0]) / 365.25
    cov = np.exp(-rate * abs(years - years[:, None])) + 0.1 * np.eye(len(days))
    marker = 2 + slope * years + np.linalg.cholesky(cov) @ rng.normal(size=len(days))
    dates = pd.Timestamp("2015-01-01") + pd.to_timedelta(days, "D")
    return pd.DataFrame({"id": i, "date": dates, "years": years, "marker": marker})


visits = pd.concat(map(patient, range(240)), ignore_index=True)

# The times are dates, and freq makes a year the unit of the rates.
options = {"groups": "id", "time": "date", "freq": "Y", "continuous_time": True, "k_states": 1}

# nlme: gls(marker ~ years, visits, corExp(form = ~ years | id, nugget = TRUE), method = "ML")
one = MLGSSM.from_formula("marker ~ years", visits, k_clusters=1, **options)

# lcmm: hlme(marker ~ years, mixture = ~ years, cor = AR(years), subject = "id", ng = 2, ...)
two = one.with_options(k_clusters=2, shared="dynamics")

# Neither can give each class its own process.
own = one.with_options(k_clusters=2, shared="obs_cov")

fits = {"one class": one.fit(), "two classes": two.fit(), "each with its process": own.fit()}
print(pd.Series({name: fit.bic for name, fit in fits.items()}, name="BIC").round(1).to_string())
results = fits["each with its process"]
print(results.summary())

print("\nEach class's mean, by the years since the first visit:")
print(results.mean_paths(at=pd.DataFrame({"years": [0, 2, 4]}, index=[0, 2, 4])).round(2))

print("\nForecasts for three patients, 90 days after their last visits:")
last = visits.groupby("id").tail(1).head(3)
due = last.assign(date=last["date"] + pd.Timedelta(days=90), years=last["years"] + 90 / 365.25)
print(results.get_forecast(at=due).summary_frame().round(2))
