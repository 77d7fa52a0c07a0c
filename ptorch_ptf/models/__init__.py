"""The models. Pass an instance as ``model=`` to change one of a named model's constants."""

from ptorch_ptf.models.base import Model
from ptorch_ptf.models.cortex import CortexModel
from ptorch_ptf.models.hahn_mathews import HahnMathews
from ptorch_ptf.models.hahn_mathews_empirical import HahnMathewsEmpirical
from ptorch_ptf.models.hontsch_karam import HontschKaram
from ptorch_ptf.models.mathews import Mathews
from ptorch_ptf.models.peterson import Peterson
from ptorch_ptf.models.ptf1 import PTF1, PTF1Codec
from ptorch_ptf.models.ptf2 import PTF2, PTF2Codec, PTF2Loss
from ptorch_ptf.models.ptf3 import PTF3
from ptorch_ptf.models.ptf3_video import PTF3Video
from ptorch_ptf.models.ptf4 import PTF4
from ptorch_ptf.models.ptf4_video import PTF4Video
from ptorch_ptf.models.safranek_johnston import SafranekJohnston
from ptorch_ptf.models.solomon import Solomon
from ptorch_ptf.models.tran import Tran
from ptorch_ptf.models.watson import Watson

__all__ = [
    "PTF1",
    "PTF2",
    "PTF3",
    "PTF4",
    "CortexModel",
    "HahnMathews",
    "HahnMathewsEmpirical",
    "HontschKaram",
    "Mathews",
    "Model",
    "PTF1Codec",
    "PTF2Codec",
    "PTF2Loss",
    "PTF3Video",
    "PTF4Video",
    "Peterson",
    "SafranekJohnston",
    "Solomon",
    "Tran",
    "Watson",
]
