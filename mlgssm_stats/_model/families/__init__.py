"""The families of outcomes. Each is a term, in one file with its compiled log density."""
