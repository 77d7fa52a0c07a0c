"""Rated pairs, as tensors or as files. Only one pair at a time is decoded."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import torch

from ptorch_ptf._core.inputs import as_float, as_pair, check_values
from ptorch_ptf._core.interrupts import removing
from ptorch_ptf.alignment.display import Conditions, mean_square
from ptorch_ptf.alignment.pair import AlignedPair
from ptorch_ptf.files import load
from ptorch_ptf.fitting.samples import Case
from ptorch_ptf.io.source import Still
from ptorch_ptf.io.stored import MAX_MEGAPIXELS


class Cases:
    """Each pair as ``(C, H, W)`` float32 images on the host, with its viewing conditions.

    Args:
        pairs: Anything that has a length and gives a test and its reference by their index.
        conditions: How files are shown. Tensors are in the colour space of its ``viewing``.
        max_megapixels: A larger file is refused.
        names: What an error calls each pair.
    """

    def __init__(
        self,
        pairs: Any,
        conditions: Conditions,
        max_megapixels: float = MAX_MEGAPIXELS,
        names: Sequence[str] = (),
    ) -> None:
        self._pairs, self._conditions, self._names = pairs, conditions, names
        # Two entries keep a reference while its tests pass by.
        self._read = lru_cache(maxsize=2)(partial(load, max_megapixels=max_megapixels))

    def __len__(self) -> int:
        return len(self._pairs)

    def _case(self, pair: Any) -> Case:
        if not isinstance(pair, Sequence | torch.Tensor) or len(pair) != 2:
            raise TypeError("it must be (test, reference), as two tensors or two paths.")
        viewing = self._conditions.viewing
        if all(isinstance(each, str | os.PathLike) for each in pair):
            reference, test = (Still(self._read(str(path)), str(path)) for path in pair[::-1])
            aligned = AlignedPair(test, reference, self._conditions)
            # A transparent pair counts on the background on which it differs more.
            pair, viewing = (
                max(aligned.still(), key=lambda x: mean_square(*x)),
                aligned.viewing,
            )
        images = [as_float(image.detach().cpu(), torch.float32) for image in as_pair(*pair)]
        if len(images[0]) != 1:
            raise ValueError(f"it is a batch of {len(images[0])}. Give each image its own pair.")
        for image, role in zip(images, ("test", "reference"), strict=True):
            check_values(image, role, bounded=viewing.color_space != "linear")
        return Case(images[0][0], images[1][0], viewing)

    def __getitem__(self, index: int) -> Case:
        try:
            return self._case(self._pairs[index])
        except (OSError, TypeError, ValueError) as error:
            name = self._names[index] if self._names else f"pairs[{index}]"
            kind = next(k for k in (OSError, TypeError, ValueError) if isinstance(error, k))
            raise kind(f"{name}: {error}") from error


class _Spooled:
    """Pairs that could be gone through only once, kept in a folder so that memory stays flat."""

    def __init__(self, pairs: Iterable[Any], folder: Path) -> None:
        self._folder, self._count = folder, 0
        for pair in pairs:
            # A view would be saved with all of the tensor that it is a part of.
            own = [
                x.detach().clone() if isinstance(x, torch.Tensor) else os.fspath(x) for x in pair
            ]
            torch.save(own, folder / str(self._count))
            self._count += 1

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Any:
        return torch.load(self._folder / str(index), weights_only=True)


@contextmanager
def indexable(pairs: Iterable[Any]) -> Iterator[Any]:
    """The pairs themselves if they are a sequence or a data set, and else a temporary copy."""
    if hasattr(pairs, "__len__") and hasattr(pairs, "__getitem__"):
        yield pairs
        return
    with removing(Path(mkdtemp())) as folder:
        yield _Spooled(pairs, folder)
