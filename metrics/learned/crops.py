"""Enlarged crops of a few photographs, in several versions side by side."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure
from torch import Tensor

from metrics.output import save_figure
from ptorch_ptf.io.draw import to_pillow
from training.data import find_images, read_rgb

_SIDE = 128
# Of scikit-image's samples: the top and the left. The last crop has two of its image's borders.
_CORNERS = {"astronaut.png": (70, 150), "chelsea.png": (90, 120), "coffee.png": (0, 0)}


def draw_crops(versions: Callable[[Tensor], dict[str, Tensor]], path: Path) -> None:
    """One row for each photograph: the original, and each of its versions under its label."""
    images = [read_rgb(find_images("scikit-image")[name]) / 255 for name in _CORNERS]
    rows = [{"original": image, **versions(image)} for image in images]
    figure = Figure(figsize=(2.7 * len(rows[0]), 2.9 * len(rows)), layout="constrained")
    grid = figure.subplots(len(rows), len(rows[0]))
    for panels, shown, (top, left) in zip(grid, rows, _CORNERS.values(), strict=True):
        for axes, (label, picture) in zip(panels, shown.items(), strict=True):
            crop = picture[:, top : top + _SIDE, left : left + _SIDE]
            axes.imshow(to_pillow(crop), interpolation="nearest")
            axes.set(title=label, xticks=[], yticks=[])
    save_figure(figure, path)
