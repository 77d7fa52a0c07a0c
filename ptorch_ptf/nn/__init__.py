"""The stages of a threshold model as torch modules, to be composed, trained and fitted.

A :class:`ThresholdModel` joins a transform to these stages::

    bands -> ContrastSensitivity -> BrightnessMasking -> ContrastMasking -> MinkowskiPooling

Their parameters are frozen until ``requires_grad_()`` is called. :class:`Learnable` does the same
for a named model. Both work wherever ``model=`` does.
"""

from ptorch_ptf.nn.bands import Bands
from ptorch_ptf.nn.brightness import BrightnessMasking
from ptorch_ptf.nn.contrast import ContrastMasking
from ptorch_ptf.nn.learnable import Learnable
from ptorch_ptf.nn.pooling import MinkowskiPooling
from ptorch_ptf.nn.sensitivity import ContrastSensitivity
from ptorch_ptf.nn.threshold_model import ThresholdModel

__all__ = [
    "Bands",
    "BrightnessMasking",
    "ContrastMasking",
    "ContrastSensitivity",
    "Learnable",
    "MinkowskiPooling",
    "ThresholdModel",
]
