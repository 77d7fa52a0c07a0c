"""Does a model agree with people? Ratings, thresholds and common sense."""
