"""Calibration, and every comparison with people, papers and peers: ``python -m metrics``."""
