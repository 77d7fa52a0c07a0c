"""Losses that release 0.1.0 pickled look for their model's class in this module."""

from ptorch_ptf.models.ptf1 import PTF1, PTF1Codec

__all__ = ["PTF1", "PTF1Codec"]
