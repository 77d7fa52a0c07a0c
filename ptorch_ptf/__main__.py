"""``python -m ptorch_ptf`` is ``ptf``, for launchers such as torchrun."""

from ptorch_ptf.cli import main

main(prog_name="ptf")
