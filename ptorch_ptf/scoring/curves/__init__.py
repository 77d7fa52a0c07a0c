"""Comparing codecs: their rate-distortion curves, and the BD-rates between those."""
