"""The peak at which half of people notice a difference in a whole picture."""

import math
from pathlib import Path
from statistics import median

import ptorch_ptf as ptf
from metrics.data import photographs, require
from metrics.people import consensus
from ptorch_ptf.models import Model
from ptorch_ptf.scoring.manifest import read_manifest

# The median SSIMULACRA 2 score of the images that JPEG AIC-3's observers put at 0.8 to 1.2 JND.
_AIC3_SCORE = 78.7


def konjnd_peak(model: Model, data: Path) -> float:
    """The median peak of KonJND's pictures at the middle of the first visible levels."""
    entries = (
        e for e in read_manifest(require(data, "konjnd/scores.csv")) if e.number("step") == 1
    )
    pairs = ((ptf.read_image(e.test), ptf.read_image(e.reference)) for e in entries)
    return median(ptf.compare(*pair, model=model).peak.item() for pair in pairs)


def aic3_peak(model: Model, data: Path) -> float:
    """The median peak of CID22 JPEGs that are as good as JPEG AIC-3's images at 1 JND.

    The study's own images are not at hand, so SSIMULACRA 2 carries its level over.
    """
    peaks = []
    for image in photographs(data, "cid22", consensus.FOR_FITTING):
        image = image.expand(3, -1, -1)
        tests, scores = consensus.jpeg_ladder(image)
        ours = ptf.Reference(image, model=model).compare(tests).peak
        peaks.append(consensus.score_at(_AIC3_SCORE, scores, ours))
    return median(peaks)


def noticed_peak(model: Model, data: Path) -> float:
    """The geometric mean of the two studies' peaks."""
    return math.sqrt(konjnd_peak(model, data) * aic3_peak(model, data))
