"""Train models on windows of frames, and predict with them. The jobs start in fit.py and predict.py."""
