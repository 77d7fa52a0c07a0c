"""Objects that releases 0.1.0 to 0.3.0 pickled look for these names here."""

from ptorch_ptf.engine.evaluator import SampledMap, get_evaluator

__all__ = ["SampledMap", "get_observer", "observer"]
observer = get_observer = get_evaluator
