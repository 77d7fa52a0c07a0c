"""Tran's idea for the web formats: changing the image before a standard encoder sees it.

Neither change is part of the product. docs/codecs.md has the figures that decided that.
"""

from collections.abc import Callable, Sequence

import torch
from rich.progress import track
from torch import Tensor

import ptorch_ptf as ptf
from metrics import curves
from metrics.curves import PEER_METRICS, Modes, scored_point
from metrics.output import console, show_table
from ptorch_ptf.codecs import registry
from ptorch_ptf.codecs.base import Options
from ptorch_ptf.codecs.comparator import Comparator
from ptorch_ptf.codecs.original import prepare
from ptorch_ptf.codecs.planes import split_each, to_pixels, to_planes, ycbcr_colours
from ptorch_ptf.codecs.settings import Settings
from ptorch_ptf.codecs.weights import Emphasis, Weights
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.transforms import Wavelet97

Encoder = Callable[[Tensor], bytes]
_TARGETS = (2.6, 1.9, 1.4)
# These two were chosen on CID22, where larger values cost bytes.
_UNSEEN = 2.0  # The weighted square below which a coefficient is dropped, at a target of 1.
_CORRECTION = 0.1  # The share of the step along the gradient that would cancel the loss.
_EVALUATOR = Settings(codec="avif").evaluator()


def _encoder(codec: str, image: Tensor, target: float) -> Encoder:
    """Our encoder at its first guess for this image and target, whatever input it gets."""
    chosen, comparator = registry.load(codec), Comparator(_EVALUATOR.model, _EVALUATOR.viewing)
    picture = Picture((255 * image).round().byte())
    coder = chosen.coder(prepare(picture, comparator, chosen.capabilities, Metadata()), Options())
    step_scale = coder.plan(target)

    def encode(changed: Tensor) -> bytes:
        vars(coder)["image"] = (255 * changed[None]).round().clamp(0, 255).byte()
        return coder.attempt(step_scale).data

    return encode


def _unchanged(image: Tensor, encode: Encoder, target: float) -> Tensor:
    return image


def _without_the_unseen(image: Tensor, encode: Encoder, target: float) -> Tensor:
    """Zero each wavelet coefficient whose loss the model weighs lightly."""
    transform, colours = Wavelet97(), ycbcr_colours(3)
    groups = split_each(transform, to_planes(image[None], colours))
    weights = Weights(_EVALUATOR, image[None], colours)
    for number, band in enumerate(band for group in groups for band in group[0].unbind(1)):
        for plane, values in enumerate(band if transform.bands[number].stride <= 4 else ()):
            weight = weights.of(transform, plane, number, values.shape, Emphasis())
            values *= weight * values.square() > _UNSEEN * target**2
    return to_pixels(transform.merge(groups, (image.shape[1], image.shape[2])), colours)[0] / 255


def _corrected(image: Tensor, encode: Encoder, target: float) -> Tensor:
    """Move the input against the loss's gradient at its decoding."""
    decoded = ptf.decode(encode(image)).requires_grad_()
    loss = ptf.PerceptualLoss(model="ptf-2-codec")(decoded, image)
    (gradient,) = torch.autograd.grad(loss, decoded)
    return image - _CORRECTION * gradient * loss.detach() / gradient.square().sum()


def _curve(codec: str, change: Callable[[Tensor, Encoder, float], Tensor], image: Tensor) -> Modes:
    points = []
    for target in _TARGETS:
        encode = _encoder(codec, image, target)
        data = encode(change(image, encode, target))
        points.append(scored_point(len(data), ptf.decode(data), image))
    return [points]


def report(images: Sequence[Tensor], codecs: Sequence[str] = ("avif", "webp", "jxl")) -> None:
    """Print the BD-rate of each change against the same encoder without it."""
    changes = {"the unseen removed": _without_the_unseen, "corrected by the gradient": _corrected}
    images, rows = [image.expand(3, -1, -1).contiguous() for image in images], []
    for codec in track(codecs, "Encoding", console=console, transient=True):
        plain = [_curve(codec, _unchanged, image) for image in images]
        for name, change in changes.items():
            changed = [_curve(codec, change, image) for image in images]
            rates = (curves.bd_rates(changed, plain, plain, metric) for metric in PEER_METRICS)
            rows.append([codec, name, *(curves.summary(each, len(images)) for each in rates)])
    title = "BD-rate against the unchanged input (and on how many images it is negative)"
    show_table(title, ["", "input", *PEER_METRICS], rows)
