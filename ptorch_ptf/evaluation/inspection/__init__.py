"""Looking at a model's thresholds for one image."""
