"""statsmodels' classes for one series, which serve ``LGSSM`` and ``results.component()``."""
