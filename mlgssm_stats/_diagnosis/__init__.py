"""What is wrong with a fit, drawn from the measurements of `_checks`, and the remedy for it."""
