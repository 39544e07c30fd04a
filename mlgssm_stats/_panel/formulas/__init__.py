"""Build outcomes and regressors from patsy formulas, for the fitted data and for new data."""
