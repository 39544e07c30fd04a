"""Data that come after a fit, read on its calendar and under its names."""
