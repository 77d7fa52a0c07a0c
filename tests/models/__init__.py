"""Our own models, and the papers'."""
