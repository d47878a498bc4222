"""The public face of a model: the ways to fit one, and the result."""
