"""Pickled transforms and losses of releases 0.1.0 and 0.2.0 look for this class here."""

from ptorch_ptf._core.constants import Constants

__all__ = ["Constants"]
