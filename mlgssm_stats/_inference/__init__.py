"""Identification, covariances, dynamics, bootstrap, order selection and tests."""
