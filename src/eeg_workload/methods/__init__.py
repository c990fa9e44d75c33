"""Training methods. Each says which models to train and on what, but trains nothing and imports no torch."""
