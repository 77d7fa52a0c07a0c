"""The interface that every decomposition shares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn


@dataclass(frozen=True)
class Band:
    """Where a band's coefficients lie in the image.

    Attributes:
        name: Unique within the transform.
        stride: Pixels between neighbouring coefficients.
        origin: Pixel row and column on which the first coefficient is centred.
        support: Nominal width in pixels of the filter that makes a coefficient.
        trimmed: Whether only the coefficients centred inside the image exist. The rest of the
            group's grid then holds zeros.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> band = ptf.transforms.BlockDCT().bands[1]
        >>> band.name, band.stride, band.origin
        ('0,1', 8, (3.5, 3.5))
    """

    name: str
    stride: int
    origin: tuple[float, float]
    support: float
    trimmed: bool = False


Layout = tuple[tuple[Band, ...], ...]


class Subbands(Mapping[str, Tensor]):
    """One value per coefficient: a mapping from band names to ``(B, C, h, w)`` views.

    Attributes:
        groups: The bands that share a grid, stacked as ``(B, C, bands, h, w)``.
        layout: The bands of each group.
        size: Height and width of the image.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> bands = ptf.transforms.Wavelet97(levels=1)(torch.rand(1, 3, 32, 32))
        >>> list(bands)
        ['LL1', 'LH1', 'HL1', 'HH1']
        >>> bands["HH1"].shape
        torch.Size([1, 3, 16, 16])
    """

    def __init__(self, groups: Sequence[Tensor], layout: Layout, size: tuple[int, int]) -> None:
        self.groups = tuple(groups)
        self.layout = layout
        self.size = size

    def with_groups(self, groups: Sequence[Tensor]) -> "Subbands":
        """Other values in the same layout."""
        return Subbands(groups, self.layout, self.size)

    def __getitem__(self, name: str) -> Tensor:
        for group, bands in zip(self.groups, self.layout, strict=True):
            for index, band in enumerate(bands):
                if band.name != name:
                    continue
                if not band.trimmed:
                    return group[:, :, index]
                height, width = (
                    math.ceil((side - start) / band.stride)
                    for side, start in zip(self.size, band.origin, strict=True)
                )
                return group[:, :, index, :height, :width]
        raise KeyError(f"No band is named {name!r}; the bands are {', '.join(self)}.")

    def __iter__(self) -> Iterator[str]:
        return (band.name for bands in self.layout for band in bands)

    def __len__(self) -> int:
        return sum(len(bands) for bands in self.layout)


class Transform(nn.Module, ABC):
    """A linear decomposition of images into bands.

    A subclass passes its layout to ``__init__`` and implements :meth:`split` and :meth:`merge`.
    Bands that share a stride form a group. The first band of the first group is the one that
    carries the local mean.

    Attributes:
        layout: The bands of each group.
        reach: How many pixels beyond its own stride a coefficient depends on. Large images are
            taken in tiles only if this is not None.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> image = torch.rand(1, 3, 32, 32)
        >>> transform = ptf.transforms.BlockDCT()
        >>> bands = transform.analysis(image)
        >>> torch.allclose(transform.synthesis(bands), image, atol=1e-5)
        True
    """

    def __init__(self, layout: Sequence[Sequence[Band]], *, reach: int | None = None) -> None:
        super().__init__()
        self.reach = reach
        self.layout: Layout = tuple(tuple(bands) for bands in layout)

    @property
    def bands(self) -> tuple[Band, ...]:
        """Every band, group by group."""
        return tuple(band for bands in self.layout for band in bands)

    @property
    def _tile_margin(self) -> int | None:
        """The reach, or for filters that never end, that beyond which they hardly matter."""
        return self.reach

    @abstractmethod
    def split(self, image: Tensor) -> list[Tensor]:
        """Turn ``(B, C, H, W)`` into one ``(B, C, bands, h, w)`` tensor per group."""

    @abstractmethod
    def merge(self, groups: Sequence[Tensor], size: tuple[int, int]) -> Tensor:
        """Invert :meth:`split` for an image of this height and width."""

    def analysis(self, image: Tensor) -> Subbands:
        """Decompose a floating-point ``(B, C, H, W)`` image of any size."""
        if image.dim() != 4 or not image.is_floating_point() or image.numel() == 0:
            raise ValueError(
                "A transform takes a non-empty floating-point (B, C, H, W) tensor; got "
                f"{image.dtype} of shape {tuple(image.shape)}. Use image[None] or image.float()."
            )
        return Subbands(self.split(image), self.layout, (image.shape[2], image.shape[3]))

    def synthesis(self, subbands: Subbands) -> Tensor:
        """Put the ``(B, C, H, W)`` image back together."""
        if subbands.layout != self.layout:
            raise ValueError("These bands come from another transform: use its synthesis.")
        return self.merge(subbands.groups, subbands.size)

    def forward(self, image: Tensor) -> Subbands:
        """The same as :meth:`analysis`."""
        return self.analysis(image)

    def frequency_response(self, vertical: Tensor, horizontal: Tensor) -> Tensor:
        """Magnitude spectrum of the image that one unit coefficient of each band makes.

        This version measures it through :meth:`merge`; a subclass may know it in closed form.

        Args:
            vertical: ``(n,)`` frequencies in cycles per pixel.
            horizontal: ``(m,)`` frequencies in cycles per pixel.

        Returns:
            ``(bands, n, m)``.
        """
        side = _probe_side(self)
        blank = self.analysis(vertical.new_zeros(1, 1, side, side))
        rows, columns = (_waves(f, side) for f in (vertical, horizontal))
        responses = []
        for name in blank:
            impulse = blank.with_groups([torch.zeros_like(group) for group in blank.groups])
            band = impulse[name]
            band[..., band.shape[-2] // 2, band.shape[-1] // 2] = 1
            image = self.synthesis(impulse)[0, 0]
            responses.append((rows @ image.to(rows.dtype) @ columns.T).abs())
        return torch.stack(responses)


def _probe_side(transform: Transform) -> int:
    """The side of an image that holds the filter of a coefficient in its middle, in every band."""
    return max(b.stride * (2 * math.ceil(b.support / b.stride) + 2) for b in transform.bands)


def analysis_response(transform: Transform, vertical: Tensor, horizontal: Tensor) -> Tensor:
    """``(bands, n, m)`` magnitude responses of the analysis filters, which are its gradients."""
    side = _probe_side(transform)
    image = vertical.new_zeros(1, 1, side, side, requires_grad=True)
    rows, columns = (_waves(f, side) for f in (vertical, horizontal))
    responses = []
    for band in transform.analysis(image).values():
        middle = band[0, 0, band.shape[-2] // 2, band.shape[-1] // 2]
        (taps,) = torch.autograd.grad(middle, image, retain_graph=True)
        responses.append((rows @ taps[0, 0].to(rows.dtype) @ columns.T).abs())
    return torch.stack(responses)


def _waves(frequencies: Tensor, length: int) -> Tensor:
    samples = torch.arange(length, device=frequencies.device)
    return torch.exp(-2j * math.pi * frequencies[:, None] * samples)


def tap_response(taps: Tensor, frequencies: Tensor) -> Tensor:
    """Magnitude response ``(filters, n)`` of ``(filters, length)`` taps, at cycles per sample."""
    waves = _waves(frequencies, taps.shape[-1])
    return (taps.to(waves.dtype) @ waves.T).abs()


def separable_response(taps: Tensor, vertical: Tensor, horizontal: Tensor) -> Tensor:
    """Responses of every pair of one-dimensional filters, the vertical one varying slowest."""
    rows, columns = tap_response(taps, vertical), tap_response(taps, horizontal)
    return (rows[:, None, :, None] * columns[None, :, None, :]).flatten(0, 1)


def uniform_layout(channels: int, support: int) -> Layout:
    """One group of ``channels`` by ``channels`` equal bands, named ``"vertical,horizontal"``."""
    centre = (channels - 1) / 2
    names = (f"{row},{column}" for row in range(channels) for column in range(channels))
    return (tuple(Band(name, channels, (centre, centre), support) for name in names),)


def check_count(name: str, value: int, least: int = 1) -> None:
    """Refuse a constructor's option unless it is a whole number of at least ``least``."""
    if not isinstance(value, int) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
