"""A latent class growth model: classes of countries by the curve that their fertility follows."""

from mlgssm_stats import MLGSSM, datasets

fertility = datasets.load_fertility().iloc[::10]
visits = fertility.stack().dropna().rename("births").rename_axis(["year", "country"]).reset_index()
visits["decade"] = visits["year"].factorize(sort=True)[0]

# Each class has a quadratic mean, and each country has a random level and slope around it.
model = MLGSSM.from_formula(
    "births ~ decade + I(decade**2)",
    visits,
    groups="country",
    time="decade",
    k_clusters=3,
    k_states=0,
    re_formula="decade",
    shared=["obs_cov", "re_cov"],
)
results = model.fit()
print(results.summary())

print("\nMean posterior of each class, among the countries assigned to each:")
print(results.classification_table().round(3))
print("\nIs the curvature the same in the two largest classes?")
print(results.t_test("beta.I(decade ** 2)[0] = beta.I(decade ** 2)[1]"))
