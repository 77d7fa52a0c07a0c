"""Fitting a model's parameters to people's ratings, and checking the fit on other scenes."""
