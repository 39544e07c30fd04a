"""Outcomes and regressors from patsy formulas, for the first data and for any later ones."""
