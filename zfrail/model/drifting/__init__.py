"""The partial likelihood and its risk sets, when some effects change with time."""
