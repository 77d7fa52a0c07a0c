"""Named models, composed from the stages of ``ptf.nn``. Tests and benchmarks compare the two."""

from collections.abc import Callable

from ptorch_ptf.nn import (
    BrightnessMasking,
    ContrastMasking,
    ContrastSensitivity,
    MinkowskiPooling,
    ThresholdModel,
)
from ptorch_ptf.transforms import BlockDCT, Wavelet97
from ptorch_ptf.vision import YOZThresholds


def watson() -> ThresholdModel:
    """Watson's DCTune."""
    return ThresholdModel(
        BlockDCT(),
        sensitivity=ContrastSensitivity(detection=YOZThresholds(summation=1.0)),
        masking=[BrightnessMasking(), ContrastMasking()],
        pooling=MinkowskiPooling(coefficients="sum"),
    )


def hontsch_karam() -> ThresholdModel:
    """Höntsch and Karam's model."""
    return ThresholdModel(
        BlockDCT(),
        sensitivity=ContrastSensitivity(detection=YOZThresholds(summation=0.25), mean_scale=4.0),
        masking=[BrightnessMasking(curve="parabola"), ContrastMasking(masker="neighbourhood")],
        pooling=MinkowskiPooling(coefficients="sum", bands="max"),
    )


def hahn_mathews() -> ThresholdModel:
    """Hahn and Mathews' model."""
    return ThresholdModel(
        Wavelet97(),
        sensitivity=ContrastSensitivity(scale=2.33, frequency_scale=1.0),
        masking=[
            BrightnessMasking(exponent=1.0, anchor=127.0, dark_limit=64.0, window=2),
            ContrastMasking(masker="variance"),
        ],
    )


def tran() -> ThresholdModel:
    """Tran's model."""
    return ThresholdModel(
        BlockDCT(),
        sensitivity=ContrastSensitivity(detection=YOZThresholds(farthest=8.0), largest=127.5),
        masking=[ContrastMasking(masker="cortex")],
    )


RECIPES: dict[str, Callable[[], ThresholdModel]] = {
    recipe.__name__.replace("_", "-"): recipe
    for recipe in (watson, hontsch_karam, hahn_mathews, tran)
}
