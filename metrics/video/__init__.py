"""The video model: flicker thresholds, encodes, training and speed. None has ratings."""
