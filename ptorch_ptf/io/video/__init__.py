"""Clips in files: decoding them in a helper, and turning their frames into RGB."""
