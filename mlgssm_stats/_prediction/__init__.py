"""Forecasts, imputation and simulation."""
