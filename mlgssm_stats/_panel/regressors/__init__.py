"""Read regressors of every kind and layout, and align them with the rows of the outcomes."""
