"""One decoder for each format. ``registry.py`` lists them."""
