"""Compressing files and folders: which output each input gets, and whether that is current."""
