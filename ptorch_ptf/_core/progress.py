"""The progress bar that the commands and the trainer share."""

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress


def progress_bar(*, hidden: bool = False, redirect_stdout: bool = True) -> Progress:
    """Make a bar on stderr that also counts the finished items.

    Args:
        hidden: Whether to draw nothing.
        redirect_stdout: Whether lines printed to stdout appear above the bar, on stderr.
    """
    return Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        disable=hidden,
        redirect_stdout=redirect_stdout,
    )
