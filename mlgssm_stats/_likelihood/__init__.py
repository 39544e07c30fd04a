"""A structure on its data: the E-step, and the likelihood and scores that it gives."""
