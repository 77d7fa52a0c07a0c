"""What makes the models fast."""
