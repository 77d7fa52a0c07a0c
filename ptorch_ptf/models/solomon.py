"""Solomon, Watson and Ahumada 1994: masking between DCT coefficients."""

from dataclasses import dataclass

from torch import Tensor

from ptorch_ptf._core.parameters import as_table
from ptorch_ptf.models.base import Context
from ptorch_ptf.models.registry import register
from ptorch_ptf.models.watson import Watson
from ptorch_ptf.viewing import Viewing
from ptorch_ptf.vision.masking import frequency_coupling, spread_energy
from ptorch_ptf.vision.pooling import amplitude
from ptorch_ptf.vision.yoz import dct_amplitudes, dct_indices

MEASURED_PPD = 32.0
MEASURED_INDICES = (0, 1, 3, 7)


@register
@dataclass(frozen=True, kw_only=True, repr=False)
class Solomon(Watson):
    """Model 1 (eqs. 3-4): a coefficient is masked by its neighbours in frequency.

    Several maskers add in energy, which is eq. 3 for one. :meth:`model_0` gives Model 0.

    Attributes:
        masking_exponent: ``w``.
        spread: ``sigma``, in DCT indices. At zero only the coefficient itself masks.
        measured_db: Table 1's unmasked contrasts at frequencies (0, 0), (0, 1), (0, 3), (0, 7).

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> model = ptf.models.Solomon()
        >>> grey = torch.full((3, 64, 64), 0.5)
        >>> stripes = grey + 0.1 * (torch.arange(64) // 4 % 2 - 0.5)
        >>> plain, masked = (ptf.thresholds(x, model=model) for x in (grey, stripes))
        >>> bool(masked["1,1"].mean() > plain["1,1"].mean())  # Neighbouring frequencies are masked.
        True
    """

    name = "solomon"
    may_be_zero = (*Watson.may_be_zero, "spread")
    signed = ("measured_db",)

    masking_exponent: float = 0.396
    spread: float = 5.5
    measured_db: tuple[float, float, float, float] = (-35.1, -32.6, -31.9, -22.1)

    @classmethod
    def model_0(cls) -> "Solomon":
        """The paper's fit without masking between coefficients (eq. 2).

        Examples:
            >>> import ptorch_ptf as ptf
            >>> model = ptf.models.Solomon.model_0()
            >>> model.spread, model.masking_exponent
            (0.0, 0.324)
        """
        return cls(masking_exponent=0.324, spread=0.0, measured_db=(-32.9, -30.2, -27.8, -20.9))

    def base_thresholds(self, viewing: Viewing) -> Tensor:
        """DCTune's thresholds, bent to pass through the four that were measured."""
        measured = list(MEASURED_INDICES)
        wanted = 127.5 * 10 ** (as_table(self.measured_db) / 20)
        given = (self.detection.dct(MEASURED_PPD, MEASURED_PPD)[0] * dct_amplitudes())[measured]
        bends = (wanted / given).log()
        knots = bends.new_tensor(measured)
        index = dct_indices().norm(dim=1) * viewing.ppd / MEASURED_PPD
        along = ((index[:, None] - knots[:-1]) / knots.diff()).clamp(0, 1)
        return super().base_thresholds(viewing) * (bends[0] + along @ bends.diff()).exp()

    def tables(self, viewing: Viewing) -> dict[str, Tensor]:
        coupling = frequency_coupling(dct_indices(), dct_amplitudes(), self.spread)
        return {**super().tables(viewing), "coupling": coupling}

    def maskers(self, coefficients: Tensor, context: Context) -> Tensor:
        energies = super().maskers(coefficients, context).square()
        return amplitude(spread_energy(energies, context.tables["coupling"]))
