"""Standard JPEG files."""
