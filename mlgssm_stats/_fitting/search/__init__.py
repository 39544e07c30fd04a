"""The search over many starts, and the further starts that it derives from the best fit so far."""
