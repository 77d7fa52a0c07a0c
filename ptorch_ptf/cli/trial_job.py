"""``ptf trial``: from the options to the page and the exit code."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import click

from ptorch_ptf._core.atomic import atomic_file
from ptorch_ptf._core.devices import pick_device
from ptorch_ptf._core.options import positive
from ptorch_ptf._core.progress import progress_bar
from ptorch_ptf._core.text import printable
from ptorch_ptf.alignment.display import Conditions
from ptorch_ptf.cli.common import say
from ptorch_ptf.io.outputs import check_distinct, check_new
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.pairing import from_paths
from ptorch_ptf.scoring.pipeline import Scorer
from ptorch_ptf.trial.stimuli import Stimulus, prepare
from ptorch_ptf.trial.writer import write_trial
from ptorch_ptf.viewing import Viewing


@dataclass
class TrialJob:
    """The options of ``ptf trial``, and whether a pair has failed."""

    reference: Path
    test: Path
    output: Path
    force: bool
    model: AnyModel
    ppd: float
    peak_luminance: float
    max_megapixels: float
    failed: bool = field(default=False, init=False)

    def run(self) -> int:
        """Write the page, and return the exit code."""
        viewing = Viewing(ppd=self.ppd, peak_luminance=self.peak_luminance)
        limit = positive("--max-megapixels", self.max_megapixels)
        scorer = Scorer(
            resolve(self.model), Conditions(viewing, hdr=None), pick_device("auto"), limit
        )
        pairs = from_paths(self.reference, [self.test]).pairs
        check_distinct([self.output], (path for pair in pairs for path in pair[:2] if path))
        if self.output.suffix.lower() not in (".html", ".htm"):
            raise ValueError(f"A browser would not open {self.output}. End its name in .html.")
        check_new(self.output, force=self.force)
        with atomic_file(self.output) as file:
            count = write_trial(self._stimuli(pairs, scorer), scorer, file)
        click.echo(
            f"{printable(str(self.output))}: {count} {'pair' if count == 1 else 'pairs'}, "
            f"{self.output.stat().st_size / 1e6:.1f} MB. Open it in a browser to take the test."
        )
        return 2 if self.failed else 0

    def _stimuli(self, pairs: list[Pair], scorer: Scorer) -> Iterator[Stimulus]:
        """The pairs that can be tested. The others are reported."""
        with progress_bar(hidden=len(pairs) == 1 or not sys.stderr.isatty()) as progress:
            for pair in progress.track(pairs, description="Preparing"):
                try:
                    stimulus = prepare(pair, scorer)
                except (ValueError, OSError) as error:
                    say(f"Error: {error}")
                    self.failed = True
                    continue
                if stimulus is None:
                    reason = "at 8 bits it is identical to its reference, so no answer is right"
                    say(f"{pair.test} is left out: {reason}.")
                else:
                    yield stimulus
