"""What users call: the metric, the loss and the criterion."""
