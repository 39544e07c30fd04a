"""The terms of a model, a file for each slot of ``Structure``."""
