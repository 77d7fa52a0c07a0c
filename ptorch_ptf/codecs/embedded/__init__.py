"""Wavelet tree coders that bound each coefficient's error, and decode from any prefix."""
