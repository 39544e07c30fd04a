"""What a model is, apart from its data: terms, their blocks, and the system that they make."""
