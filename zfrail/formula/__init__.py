"""R's formula language: syntax, functions, bases and contrasts. It knows nothing of hazards."""
