"""The HTML report of a scoring run, with its rate curves."""
