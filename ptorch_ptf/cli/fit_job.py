"""``ptf fit``: from the options to the files and the printed verdict."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np

from ptorch_ptf._core.atomic import write_atomically
from ptorch_ptf._core.options import is_model_file, positive
from ptorch_ptf._core.progress import progress_bar
from ptorch_ptf._core.text import printable
from ptorch_ptf.alignment.display import Conditions
from ptorch_ptf.cli.common import say
from ptorch_ptf.fitting.cases import Cases
from ptorch_ptf.fitting.plot import scatter_plots
from ptorch_ptf.fitting.problem import Problem, Step
from ptorch_ptf.fitting.ratings import Ratings, read_ratings
from ptorch_ptf.fitting.validation import Estimate, Validated, validated
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.draw import png_bytes
from ptorch_ptf.io.outputs import check_distinct, check_new
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.nn.files import load_model, save_model
from ptorch_ptf.viewing import Viewing

_NAMED_OUTLIERS = 5


def _show_progress(events: Iterable[Step | Validated]) -> Validated | None:
    """A terminal gets a bar, and a log gets one line for each task."""
    task, is_terminal = "", sys.stderr.isatty()
    with progress_bar(hidden=not is_terminal) as bars:
        bar = bars.add_task("")
        for event in events:
            if isinstance(event, Validated):
                return event
            if event.task != task:
                bars.reset(bar, total=event.total, description=(task := event.task))
                if not is_terminal:
                    say(f"{task}...")
            bars.update(bar, completed=event.done)
    return None


def _with_interval(estimate: Estimate, form: str = ".3f") -> str:
    value, low, high = (format(each, form) for each in estimate)
    return f"{value} (95% confidence interval {low} to {high})"


@dataclass(frozen=True)
class FitJob:
    """The options of ``ptf fit``."""

    manifest: Path
    output: Path
    column: str | None
    lower_is_better: bool
    folds: int
    plot: Path | None
    force: bool
    model: AnyModel
    ppd: float
    peak_luminance: float
    max_megapixels: float

    def _check_outputs(self, plot: Path, ratings: Ratings) -> None:
        if not is_model_file(self.output.name) or plot.suffix.lower() != ".png":
            raise ValueError("End the output's name in .toml, and the plot's in .png.")
        pictures = (path for entry in ratings.entries for path in entry[:2])
        check_distinct([self.output, plot], [self.manifest, *pictures])
        for path in (self.output, plot):
            check_new(path, force=self.force)

    def _problem(self, ratings: Ratings) -> Problem:
        viewing = Viewing(ppd=self.ppd, peak_luminance=self.peak_luminance)
        cases = Cases(
            [(entry.test, entry.reference) for entry in ratings.entries],
            Conditions(viewing, Display() if resolve(self.model).any_color_space else None),
            positive("--max-megapixels", self.max_megapixels),
            [entry.location for entry in ratings.entries],
        )
        values = np.array(ratings.values)
        return Problem(self.model, cases, values if self.lower_is_better else -values)

    def run(self) -> None:
        """Fit, write the model and the plot, and say whether the fit helped."""
        ratings = read_ratings(self.manifest, self.column)
        plot = self.plot or self.output.with_name(f"{self.output.stem}-fit.png")
        self._check_outputs(plot, ratings)
        problem, folds = self._problem(ratings), min(self.folds, len(set(ratings.scenes)))
        if folds < 2:
            raise ValueError(
                f"All pairs of {self.manifest} are of one scene, so none can be held out. Rate "
                "another scene, or fit without a check by ptf.fit in Python."
            )
        _show_progress(problem.measure())
        change = "Leave out" if self.lower_is_better else "If a lower rating is better, add"
        problem.check_direction(f"{change} --lower-is-better.")
        result = _show_progress(validated(problem, ratings.scenes, folds))
        assert result is not None
        save_model(result.model, self.output)
        panels = {
            f"Before: rank correlation {result.before.value:.3f}": problem.before,
            f"After, on held-out scenes: {result.after.value:.3f}": result.held_out,
        }
        picture = scatter_plots(panels, np.array(ratings.values), ratings.column)
        write_atomically(plot, png_bytes(picture))
        for line in self._verdict(ratings, result, folds, plot):
            click.echo(printable(line))

    def _verdict(self, ratings: Ratings, result: Validated, folds: int, plot: Path) -> list[str]:
        start, scenes = resolve(self.model), len(set(ratings.scenes))
        lines = [
            f"Rank correlation with {ratings.column} on {len(ratings.values)} pairs, whose "
            f"{scenes} scenes were held out in {folds} folds:",
            f"  before {_with_interval(result.before)}, by {start}",
            f"  after  {_with_interval(result.after)}",
            f"  gain  {_with_interval(result.gain, '+.3f')}",
        ]
        if result.gain.low <= 0:
            lines.append(f"The fit did not help beyond chance. Keep {start}, or rate more scenes.")
        if result.outliers:
            lines.append(f"Ratings that run against both models, {len(result.outliers)} in all:")
        for index in result.outliers[:_NAMED_OUTLIERS]:
            entry, rating = ratings.entries[index], ratings.values[index]
            scores = f"rated {rating:g}, and scores {result.held_out[index]:.2f} JND"
            lines.append(f"  {entry.location}: {entry.test.name} is {scores}")
        name = resolve(load_model(self.output))
        return [*lines, f"Wrote {name} and {plot}. Use it with --model {self.output}."]
