"""A Triton driver without a device. The real compiler builds the kernels, and a function of ours
gets each launch. It changes Triton for the whole process, so use it in a process of its own.
"""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import triton
from triton.backends.compiler import GPUTarget

import ptorch_ptf as ptf
from ptorch_ptf.engine import backends

OnLaunch = Callable[[Any, tuple[int, int, int], tuple[Any, ...]], None]
"""It gets a kernel's metadata, its grid, and its arguments with the constant ones last."""
_BEFORE_ARGUMENTS = 6  # The stream, the function, two kinds of metadata and two hooks.


class _Driver:
    def __init__(self, on_launch: OnLaunch, capability: int) -> None:
        self._on_launch, self._target = on_launch, GPUTarget("cuda", capability, 32)
        self.utils = SimpleNamespace(
            get_device_properties=lambda _: {"max_shared_mem": 2**15},
            load_binary=lambda name, *_: (None, name, 0, 0, 1024),
        )

    def get_current_device(self) -> int:
        return 0

    def get_current_stream(self, device: int) -> int:
        return 0

    def get_current_target(self) -> GPUTarget:
        return self._target

    def _launch(self, metadata: Any, x: int, y: int, z: int, *rest: Any) -> None:
        self._on_launch(metadata, (x, y, z), rest[_BEFORE_ARGUMENTS:])

    def launcher_cls(self, source: Any, metadata: Any) -> Callable[..., None]:
        return partial(self._launch, metadata)


def take_the_gpus_place(on_launch: OnLaunch, capability: int = 80) -> None:
    """Send host tensors to the GPU kernels, as built for NVIDIA's ``sm_<capability>``."""
    triton.runtime.driver.set_active(_Driver(on_launch, capability))
    backends._NATIVE["cpu"] = "triton"
    ptf.use_backend("triton")
