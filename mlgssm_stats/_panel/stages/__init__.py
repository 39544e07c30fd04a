"""The stages of reading data into arrays. None imports another; `read.py` runs them in order."""
