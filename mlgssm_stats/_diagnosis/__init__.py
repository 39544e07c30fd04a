"""Rules that turn the measurements of `_checks` into diagnoses of a fit, with remedies."""
