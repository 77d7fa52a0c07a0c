"""Video losses that release 0.3.0 pickled look for this name here."""

from ptorch_ptf.engine.video_stream import get_video_evaluator

get_video_observer = get_video_evaluator
