"""Sheets of pairs, the report and the viewing test."""
