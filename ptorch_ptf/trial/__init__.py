"""The HTML page that runs a viewing test."""
