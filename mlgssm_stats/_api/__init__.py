"""Parts of the public classes, kept apart so that each file has one job."""
