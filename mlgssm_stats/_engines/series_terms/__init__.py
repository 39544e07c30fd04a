"""Integrate a series' effects and scale out of the output of either Gaussian filter."""
