"""Regressors of every kind and in any form, lined up with the packed outcomes."""
