"""The ``ptf`` command. A command imports the library when it runs, so that help is instant."""

import click

from ptorch_ptf import __version__
from ptorch_ptf.cli.common import Commands
from ptorch_ptf.cli.compress import compress
from ptorch_ptf.cli.decompress import decompress
from ptorch_ptf.cli.fit import fit
from ptorch_ptf.cli.matrices import matrices
from ptorch_ptf.cli.score import score
from ptorch_ptf.cli.thresholds import thresholds
from ptorch_ptf.cli.trial import trial


@click.group(cls=Commands, commands=[compress, decompress, fit, matrices, score, thresholds, trial])
@click.version_option(__version__, prog_name="ptf")
def main() -> None:
    """What people can see in an image, in just-noticeable differences (JND)."""
