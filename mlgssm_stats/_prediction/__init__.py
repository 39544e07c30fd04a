"""Some panel under given parameters: memberships, forecasts, imputation and simulation."""
