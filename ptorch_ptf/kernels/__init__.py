"""What makes the models fast, apart from their equations."""
