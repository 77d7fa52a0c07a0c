"""What a search for each image gains over the one quality that keeps all within the same peak."""

from collections.abc import Callable, Sequence
from statistics import median

import numpy as np
from rich.progress import track
from torch import Tensor

import ptorch_ptf as ptf
from metrics.codecs.peer_codecs import peer_file
from metrics.output import console, show_table
from ptorch_ptf.codecs.settings import Settings
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.picture import Picture

# Each of our codecs with its standard encoder, and that one's settings from worst to best.
_STANDARD: dict[str, tuple[str, Sequence[float]]] = {
    "avif": ("AVIF", range(40, 100)),
    "webp": ("WebP", range(60, 101)),
    "jxl": ("JPEG XL", [step / 20 for step in range(60, 0, -1)]),
}


def _lowest_setting(
    settings: Sequence[float], images: Sequence[Tensor], meets: Callable[[float, Tensor], bool]
) -> float | None:
    """The first setting at which every image meets the target, if any does."""
    index, passed, waiting = 0, 0, list(images)
    while passed < len(images):
        waiting.append(image := waiting.pop(0))
        passed += 1
        while not meets(settings[index], image):
            index, passed = index + 1, 1
            if index == len(settings):
                return None
    return settings[index]


def _row(codec: str, images: Sequence[Tensor], target: float) -> list[str]:
    peer, settings = _STANDARD[codec]

    def standard(setting: float, image: Tensor) -> bytes:
        return peer_file(peer, 0, setting, np.array(to_pillow(image))).read_bytes()

    def meets(setting: float, image: Tensor) -> bool:
        return bool(ptf.compare(ptf.decode(standard(setting, image)), image).peak <= target)

    compress, area = (
        Settings(codec=codec, target=target).compress,
        sum(x[0].numel() for x in images),
    )
    ours = [
        compress(Picture((255 * image).round().byte()), Metadata()).file
        for image in track(images, codec, console=console, transient=True)
    ]
    size, candidates = sum(len(file.data) for file in ours), [file.candidates for file in ours]
    row = [codec, f"{8 * size / area:.2f}", f"{median(candidates):g} ({max(candidates)})"]
    if (setting := _lowest_setting(settings, images, meets)) is None:
        missed = sum(not meets(settings[-1], image) for image in images)
        theirs = sum(len(standard(settings[-1], image)) for image in images)
        label = f"none: {missed} images miss it at {settings[-1]:g}"
    else:
        theirs, label = sum(len(standard(setting, image)) for image in images), f"{setting:g}"
    return [*row, label, f"{8 * theirs / area:.2f}", f"{size / theirs - 1:+.1%}"]


def report(images: Sequence[Tensor], target: float) -> None:
    """Print each format's rate with our search, and with its standard encoder at one setting."""
    header = ["", "our bpp", "median trials (most)", "fixed setting", "its bpp", "our bytes"]
    rows = [_row(codec, images, target) for codec in _STANDARD]
    show_table(f"Every image within a peak of {target:g} JND", header, rows)
