"""Are there types of patients in Thall and Vail's seizure counts? With the calls of R and Stata."""

from importlib.resources import files

import pandas as pd

from mlgssm_stats import MLGSSM

epil = pd.read_csv(files("statsmodels.genmod") / "tests/results/epil.csv")
options = {"groups": "subject", "time": "period", "family": "poisson", "k_states": 0}

# flexmix(y ~ lbase + trt | subject, epil, k = 2, model = FLXMRglm(family = "poisson"))
classes = MLGSSM.from_formula("y ~ lbase + trt", epil, k_clusters=2, **options)

# traj, model(zip) var(y*) indep(period*) order(1 1) iorder(0)
trajectories = classes.with_options(
    formula="y ~ period", family="zero_inflated_poisson", shared="inflate"
)

# glmer(y ~ lbase + trt + (1 | subject), epil, family = poisson, nAGQ = 25)
levels = classes.with_options(k_clusters=1, series_effects="random")

# None of them has clusters and a latent process at once.
dynamic = classes.with_options(k_states=1, shared="dynamics")

models = {
    "two Poisson regressions": classes,
    "two zero-inflated trajectories": trajectories,
    "a level for each patient": levels,
    "the same, negative binomial": levels.with_options(family="negative_binomial"),
    "two clusters with an AR(1)": dynamic,
}
fits = {name: model.fit() for name, model in models.items()}
bic = pd.Series({name: fit.bic for name, fit in fits.items()}, name="BIC")
print(bic.round(1).to_string())
results = fits[bic.idxmin()]
print(results.summary())

print("\nThe seizures that three patients may have in a fifth period:")
future = epil.loc[epil["period"] == 4, ["subject", "lbase", "trt"]].head(3).assign(period=5)
print(results.get_forecast(at=future).summary_frame().round(2))
