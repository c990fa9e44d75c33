"""Windows, the training loop and prediction."""
