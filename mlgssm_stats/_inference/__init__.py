"""Identification, covariances, dynamics, the bootstrap, order selection and tests."""
