"""Fitting the default model to people's thresholds and ratings."""
