"""Measurements on a fitted panel: how the clusters differ, and where the model fits badly."""
