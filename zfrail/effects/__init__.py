"""The penalised terms of the linear predictor, one kind to a file."""
