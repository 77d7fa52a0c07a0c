"""Images made from chosen coefficients, and the thresholds that a model gives them."""

import torch

import ptorch_ptf as ptf

SIX_HEIGHTS = ptf.Viewing.from_image_heights(6, height=512)


def image_of(transform, bands, *, level=127, side=64):
    """A flat grey image with values added to some bands."""
    flat = transform(torch.full((1, 1, side, side), float(level), dtype=torch.float64))
    for name, values in bands.items():
        flat[name].add_(values)
    return transform.synthesis(flat) / 255


def elevations(model, bands, **options):
    """Each band's thresholds over those of flat grey."""
    transform = ptf.thresholds(torch.zeros(1, 1, 1), model=model).transform
    raised = ptf.thresholds(image_of(transform, bands, **options), model=model)
    plain = ptf.thresholds(image_of(transform, {}, side=raised.size[0]), model=model)
    return {name: float((raised[name] / plain[name]).median()) for name in plain}


def flat_thresholds(model, viewing=SIX_HEIGHTS):
    """Each band's threshold on mid-grey."""
    grey = torch.full((1, 1, 64, 64), 127 / 255, dtype=torch.float64)
    limits = ptf.thresholds(grey, model=model, viewing=viewing)
    return torch.stack([band.mean() for band in limits.values()])
