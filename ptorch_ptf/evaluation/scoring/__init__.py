"""Scoring files: pairing, batching, sharing the work, and keeping the rows."""
