"""Read and check what users pass to the public classes: options, parameters and new data."""
