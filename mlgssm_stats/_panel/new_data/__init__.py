"""Read data that come after a fit, on the fitted calendar and with the fitted variables."""
