"""Any discrete wavelet that PyWavelets names, computed by pytorch-wavelets."""

import warnings

import torch
from torch import Tensor

from ptorch_ptf._core.constants import Constants, building
from ptorch_ptf._core.grids import pad_to
from ptorch_ptf._core.modes import exact_dtype
from ptorch_ptf.transforms.dyadic import DyadicTransform


class Wavelet(DyadicTransform):
    """A wavelet by name, such as ``"db4"``. Needs the ``wavelets`` extra.

    Borders are periodic (PyWavelets' ``periodization``): pytorch-wavelets' symmetric modes add
    coefficients and give wrong gradients.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> haar = ptf.transforms.Wavelet("haar", levels=1)
        >>> haar(torch.ones(1, 1, 2, 4))["LL1"]
        tensor([[[[2.0000, 2.0000]]]])
    """

    def __init__(self, name: str, *, levels: int = 5) -> None:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", message=".*(pkg_resources|declare_namespace)")
                import pywt
                from pytorch_wavelets.dwt.lowlevel import afb1d, sfb1d
        except ImportError as error:
            raise ImportError(
                f"Wavelet({name!r}) needs the wavelets extra ({error}). "
                'From the source folder: pip install ".[wavelets]"'
            ) from error
        if name not in pywt.wavelist(kind="discrete"):
            raise ValueError(f"No wavelet is named {name!r}: see pywt.wavelist(kind='discrete').")
        bank = pywt.Wavelet(name).filter_bank
        super().__init__(levels, len(bank[0]), interleaved=False)
        self.name = name
        self._length = len(bank[0])
        self._analyse, self._synthesise = afb1d, sfb1d
        with building():
            taps = torch.tensor(bank, dtype=torch.float64)
            self._constants = Constants(analysis=taps[:2].flip(1), synthesis=taps[2:])

    def _repeated(self, planes: Tensor) -> Tensor:
        # pytorch-wavelets wraps around only once, which is wrong below the filter's length.
        return planes.repeat(1, 1, -(-self._length // planes.shape[-2]), 1)

    def _split_rows(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        half = (planes.shape[-2] + 1) // 2
        planes = self._repeated(pad_to(planes, 2 * half, planes.shape[-1]))
        wide = planes.to(exact_dtype(planes, "conv"))
        taps = self._constants.like(wide)["analysis"]
        both = self._analyse(wide, *taps, "per", dim=2).to(planes.dtype)
        return both[:, 0::2, :half], both[:, 1::2, :half]

    def _merge_rows(self, low: Tensor, high: Tensor, rows: int) -> Tensor:
        halves = [self._repeated(half).to(exact_dtype(low, "conv")) for half in (low, high)]
        planes: Tensor = self._synthesise(*halves, *self._synthesis_taps(halves[0]), "per", dim=2)
        return planes[:, :, :rows].to(low.dtype)

    def _synthesis_taps(self, like: Tensor) -> Tensor:
        return self._constants.like(like)["synthesis"]

    def extra_repr(self) -> str:
        return f"{self.name!r}, levels={self.levels}"
