"""vszip's SSIMULACRA 2 on one thread, for a Python of its own that need not have our library.

The arguments are a file of two planar 8-bit RGB images, and their width and height. Each line of
input is answered with the seconds that one scoring takes.
"""

import ctypes
import sys
import time
from pathlib import Path
from typing import Any

import vapoursynth

_FRAMES = 10_000  # Each scoring takes a new frame, so that none comes from a cache.


def _clip(planes: bytes, width: int, height: int) -> Any:
    blank = vapoursynth.core.std.BlankClip(
        width=width, height=height, format=vapoursynth.RGB24, length=_FRAMES, keep=True
    )
    frame = blank.get_frame(0).copy()
    for row in range(3 * height):
        plane, line = divmod(row, height)
        start = frame.get_write_ptr(plane).value + line * frame.get_stride(plane)
        ctypes.memmove(start, planes[row * width : (row + 1) * width], width)
    return vapoursynth.core.std.ModifyFrame(blank, blank, lambda n, f: frame)


if __name__ == "__main__":
    vapoursynth.core.num_threads = 1
    data, size = Path(sys.argv[1]).read_bytes(), [int(word) for word in sys.argv[2:]]
    test, reference = (_clip(data[start:], *size) for start in (0, len(data) // 2))
    scores = vapoursynth.core.vszip.SSIMULACRA2(reference, test)
    for index, _ in enumerate(sys.stdin):
        start = time.perf_counter()
        scores.get_frame(index)
        print(time.perf_counter() - start, flush=True)
