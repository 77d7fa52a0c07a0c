"""Bringing two sources to one size, time and colour space, for the codecs and for scoring."""
