"""A panel as arrays, its summary, the stores that hold it and the threads that work on it."""
