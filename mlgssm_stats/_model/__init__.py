"""A model apart from its data: its terms, their parameters, and the matrices that they make."""
