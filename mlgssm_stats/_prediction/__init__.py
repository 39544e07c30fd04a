"""Apply given parameters to a panel: memberships, forecasts, imputation and simulation."""
