"""The unconstrained coordinates in which BFGS steps and standard errors are computed."""
