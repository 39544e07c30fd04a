"""A panel as arrays: its summary, where it is held, and the threads that work on it."""
