"""The rules for comparing two decoded files, which the codecs and ``ptf score`` share."""
