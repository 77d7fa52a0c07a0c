"""Crops of a folder's images. The n-th crop depends on the seed and on n alone."""

from functools import lru_cache
from importlib.resources import files
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset
from torchvision.transforms import v2

from ptorch_ptf._core.distributed import World
from ptorch_ptf.files import load_srgb
from ptorch_ptf.io.folders import list_images
from training.config import Run

_SAMPLES = ("astronaut.png", "chelsea.png", "coffee.png", "motorcycle_left.png", "rocket.jpg")
_SAMPLE_PIXELS = 2**21
_CACHE_BYTES = 2**29  # Of decoded images, for each process that loads them.


def find_images(folder: str) -> dict[str, Path]:
    """The images in and below a folder, by relative name. ``scikit-image`` is its samples."""
    if folder == "scikit-image":
        return {name: Path(str(files("skimage.data") / name)) for name in _SAMPLES}
    if not Path(folder).is_dir():
        raise ValueError(f"{folder} is no folder. Name a folder of images in the config.")
    listing = list_images(Path(folder))
    if listing.problems:
        raise OSError(" ".join(listing.problems.values()))
    paths = sorted(listing.paths)
    return {path.relative_to(folder).as_posix(): path for path in paths}


def read_rgb(path: Path) -> Tensor:
    """``(3, H, W)`` uint8, with white behind any transparency."""
    image = load_srgb(path).over(1.0).expand(3, -1, -1)
    return image if image.dtype == torch.uint8 else (image * 255).round().byte()


def seed_of(*numbers: int) -> int:
    """One well-mixed seed from several numbers."""
    return int(np.random.SeedSequence(numbers).generate_state(1)[0])


@lru_cache(maxsize=2)
def _order(count: int, seed: int) -> Tensor:
    return torch.randperm(count, generator=torch.Generator().manual_seed(seed))


class _Crops(Dataset[Tensor]):
    def __init__(self, paths: list[Path], run: Run) -> None:
        self._paths, self._seed = paths, run.seed
        self._cache: dict[Path, Tensor] = {}
        self._room = _CACHE_BYTES
        self._augment = v2.Compose(
            [
                v2.RandomCrop(run.crop, pad_if_needed=True, padding_mode="edge"),
                v2.RandomHorizontalFlip(),
                v2.ToDtype(torch.float32, scale=True),
            ]
        )

    def __getitem__(self, index: int) -> Tensor:
        epoch, position = divmod(index, len(self._paths))
        path = self._paths[_order(len(self._paths), seed_of(self._seed, 0, epoch))[position]]
        image = self._cache.get(path)
        if image is None:
            image = read_rgb(path)
            if image.numel() <= self._room:
                self._cache[path], self._room = image, self._room - image.numel()
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed_of(self._seed, 1, index))
            return self._augment(image)


def split(run: Run) -> tuple[list[Path], list[Path]]:
    """The images to train on, and those kept for validation, which are evenly spaced."""
    paths = list(find_images(run.images).values())
    count = run.validation_images
    if count >= len(paths):
        raise ValueError(
            f"{run.images} holds {len(paths)} images, and validation would take {count}. "
            "Add images, or lower validation_images."
        )
    kept = [paths[index * len(paths) // count] for index in range(count)]
    return [path for path in paths if path not in kept], kept


def batches(run: Run, paths: list[Path], world: World, first: int) -> DataLoader[Tensor]:
    """This process's share of each batch, from step ``first`` on."""
    if run.batch % world.size:
        raise ValueError(f"batch = {run.batch} must divide among {world.size} processes.")
    shares = (
        list(range(step * run.batch + world.rank, (step + 1) * run.batch, world.size))
        for step in range(first, run.steps)
    )
    return DataLoader(_Crops(paths, run), batch_sampler=shares, num_workers=run.workers)


def sample(run: Run) -> Tensor:
    """The run's first crops as one batch, for statistics."""
    crops = _Crops(split(run)[0], run)
    return torch.stack([crops[index] for index in range(_SAMPLE_PIXELS // run.crop**2 + 1)])


def centres(paths: list[Path], side: int) -> list[Tensor]:
    """The ``(1, 3, side, side)`` middle of each image."""
    return [v2.CenterCrop(side)(read_rgb(path))[None] / 255 for path in paths]
