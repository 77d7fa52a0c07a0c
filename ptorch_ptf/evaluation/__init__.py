"""Scoring files: pairing, batching, distributed runs and reports."""
