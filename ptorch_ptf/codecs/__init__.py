"""Codecs that keep the visibility of their loss under a target. Nothing in here is public."""
