"""The project as a whole: its install, manual, examples and promises."""
