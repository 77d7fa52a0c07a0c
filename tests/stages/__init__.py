"""The display, the transforms and the stages of vision."""
