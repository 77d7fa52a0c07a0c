"""Decompositions of images into bands, all with the interface of :class:`Transform`."""

from ptorch_ptf.transforms.base import Band, Subbands, Transform
from ptorch_ptf.transforms.cortex import Cortex
from ptorch_ptf.transforms.dct import BlockDCT
from ptorch_ptf.transforms.dwt import Wavelet97
from ptorch_ptf.transforms.pyramid import LaplacianPyramid
from ptorch_ptf.transforms.qmf import QMF
from ptorch_ptf.transforms.wavelets import Wavelet

__all__ = [
    "QMF",
    "Band",
    "BlockDCT",
    "Cortex",
    "LaplacianPyramid",
    "Subbands",
    "Transform",
    "Wavelet",
    "Wavelet97",
]
