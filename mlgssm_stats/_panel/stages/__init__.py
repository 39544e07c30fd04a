"""The stages from the user's data to arrays. None imports another; `read.py` runs them in order."""
