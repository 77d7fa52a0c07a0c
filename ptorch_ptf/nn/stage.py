"""What our stages have in common."""

from ptorch_ptf.nn.options import OptionsModule
from ptorch_ptf.transforms import Transform
from ptorch_ptf.viewing import Viewing


class Stage(OptionsModule):
    """A stage that can tell a model whether it suits a transform, and how far it looks."""

    def _check_transform(self, transform: Transform) -> None:
        """Raise a ValueError if the stage cannot work on this transform."""

    def _reach(self, transform: Transform, viewing: Viewing) -> int:
        """How many pixels beyond a coefficient's own its threshold may depend on."""
        return 0
