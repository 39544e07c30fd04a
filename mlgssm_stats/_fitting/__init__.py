"""Maximum likelihood estimation: starting values, EM, BFGS, and the search over many runs."""
