from ragged_case import case, results  # noqa: F401
