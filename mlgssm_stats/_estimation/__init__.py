"""Parameters, the E-step and M-step, starts, and where the work runs."""
