"""The stages that the models are made of, each a plain function of tensors."""

from ptorch_ptf.vision.brightness import mid_grey_elevation, squared_contrast_step, weber_elevation
from ptorch_ptf.vision.masking import energy_masking, self_masking, spread_energy
from ptorch_ptf.vision.pooling import detection_probability, foveal_minkowski, minkowski
from ptorch_ptf.vision.sensitivity import (
    band_pass_sensitivity,
    low_pass_sensitivity,
    mannos_sakrison,
)
from ptorch_ptf.vision.yoz import YOZThresholds

__all__ = [
    "YOZThresholds",
    "band_pass_sensitivity",
    "detection_probability",
    "energy_masking",
    "foveal_minkowski",
    "low_pass_sensitivity",
    "mannos_sakrison",
    "mid_grey_elevation",
    "minkowski",
    "self_masking",
    "spread_energy",
    "squared_contrast_step",
    "weber_elevation",
]
