"""Choose the number of clusters on data up to 2001, then forecast the ten years after it."""

from functools import partial

from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM, datasets

fertility = datasets.load_fertility().dropna(axis=1)
past, future = fertility.loc[:2001], fertility.loc[2002:]

model = MLGSSM(past, component=partial(SARIMAX, order=(1, 1, 0)))
selection = model.select_order(k_clusters=range(1, 5), criterion="elbow")
print(selection.summary())

results = selection.best
forecast = results.get_forecast("2011")
print(forecast.summary_frame(alpha=0.1).loc["Brazil"].round(2))

error = (forecast.predicted_mean - future).abs().mean().mean()
naive = (past.iloc[-1] - future).abs().mean().mean()
print(f"\nMean absolute error: {error:.3f} births per woman, against {naive:.3f} for no change.")
