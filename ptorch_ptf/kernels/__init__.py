"""What makes the models fast or small in memory, apart from their equations."""
