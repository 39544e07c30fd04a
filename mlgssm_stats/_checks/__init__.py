"""What the data show under a fit: how the clusters differ, and where the model is wrong."""
