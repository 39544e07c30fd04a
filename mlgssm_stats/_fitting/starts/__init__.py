"""Starting values that are computed from the data, before any mixture has been fitted."""
