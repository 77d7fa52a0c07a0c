"""Scoring files: pair them, open and align each pair, measure its frames, and write its row."""
