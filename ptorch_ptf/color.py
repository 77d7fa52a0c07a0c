"""From a display's RGB to the colour channels that the models work in."""

import torch
from torch import Tensor

from ptorch_ptf._core.modes import exact_matmul
from ptorch_ptf.display import linear_to_srgb, srgb_to_linear

__all__ = [
    "linear_to_srgb",
    "mix_channels",
    "rgb_to_lms",
    "rgb_to_opponent",
    "srgb_to_linear",
    "to_channels",
]

Matrix = tuple[tuple[float, ...], ...]

RGB_TO_XYZ: Matrix = (
    (0.4124564, 0.3575761, 0.1804375),
    (0.2126729, 0.7151522, 0.0721750),
    (0.0193339, 0.1191920, 0.9503041),
)
"""Linear sRGB to CIE 1931 XYZ."""

XYZ_TO_LMS: Matrix = (
    (0.187596268556126, 0.585168649077728, -0.026384263306304),
    (-0.133397430663221, 0.405505777260049, 0.034502127690364),
    (0.000244379021663, -0.000542995890619, 0.019406849066323),
)
"""XYZ to CIE 2006 cone responses for a typical display, as ColorVideoVDP tabulates it."""

RGB_TO_YCBCR: Matrix = (
    (0.299, 0.587, 0.114),
    (-0.299 / 1.772, -0.587 / 1.772, 0.5),
    (0.5, -0.587 / 1.402, -0.114 / 1.402),
)
"""JPEG's luma and chroma, without the offsets."""


def rgb_to_lms() -> Tensor:
    """The float64 matrix from linear sRGB to cone responses.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> green = torch.tensor([0.0, 1.0, 0.0], dtype=torch.float64)
        >>> (ptf.color.rgb_to_lms() @ green).float()
        tensor([0.4824, 0.2464, 0.0020])
    """
    to_lms, to_xyz = (torch.tensor(m, dtype=torch.float64) for m in (XYZ_TO_LMS, RGB_TO_XYZ))
    return to_lms @ to_xyz


def rgb_to_opponent() -> Tensor:
    """The float64 matrix from RGB to achromatic, red-green and yellow-violet signals.

    With each cone scaled to 1 at white, the rows are luminance, L minus M, and S minus
    luminance. Grey maps to ``(grey, 0, 0)``.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> red = torch.tensor([1.0, 0.0, 0.0], dtype=torch.float64)
        >>> (ptf.color.rgb_to_opponent() @ red).float()
        tensor([ 0.2219,  0.1732, -0.2046])
    """
    lms = rgb_to_lms()
    luminance = (lms[0] + lms[1]) / (lms[0] + lms[1]).sum()
    long, medium, short = lms / lms.sum(1, keepdim=True)
    return torch.stack([luminance, long - medium, short - luminance])


def mix_channels(image: Tensor, matrix: Tensor) -> Tensor:
    """Apply an ``(N, C)`` matrix to every pixel of a ``(B, C, ...)`` image.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> red = torch.tensor([1.0, 0.0, 0.0]).view(1, 3, 1, 1)
        >>> to_luma = torch.tensor([[0.299, 0.587, 0.114]])
        >>> ptf.color.mix_channels(red, to_luma)
        tensor([[[[0.2990]]]])
    """
    if torch.compiler.is_compiling():  # A compiler can fuse this form with its neighbours.
        terms = [
            plane * column.reshape(-1, *[1] * (image.dim() - 2))
            for plane, column in zip(image.split(1, 1), matrix.T, strict=True)
        ]
        return sum(terms[1:], terms[0])
    mixed = exact_matmul(matrix, image.flatten(2))
    return mixed.unflatten(2, image.shape[2:])


def to_channels(image: Tensor, matrix: Tensor) -> Tensor:
    """Convert an RGB or grey image to a model's colour channels.

    Only the first row of the matrix may respond to grey, so a grey image keeps one channel.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> matrix = ptf.color.rgb_to_opponent().float()
        >>> ptf.color.to_channels(torch.rand(1, 3, 8, 8), matrix).shape
        torch.Size([1, 3, 8, 8])
        >>> ptf.color.to_channels(torch.rand(1, 1, 8, 8), matrix).shape
        torch.Size([1, 1, 8, 8])
    """
    return image * matrix[0].sum() if image.shape[1] == 1 else mix_channels(image, matrix)
