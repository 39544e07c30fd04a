"""Cluster time series with mixtures of linear Gaussian state space models."""
