"""From starts to a maximum: EM, quasi-Newton steps, and the search over many runs."""
