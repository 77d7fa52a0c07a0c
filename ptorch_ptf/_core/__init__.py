"""Plumbing with no vision in it. It imports nothing else of this package."""
