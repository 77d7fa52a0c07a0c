"""``ptf compress``: from the options to the printed lines and the exit code."""

import os
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import torch
from PIL import ImageColor

from ptorch_ptf._core.devices import pick_device
from ptorch_ptf._core.distributed import default_workers
from ptorch_ptf._core.failures import described
from ptorch_ptf._core.options import positive
from ptorch_ptf._core.threads import in_order
from ptorch_ptf.alignment.display import Conditions
from ptorch_ptf.cli.common import say
from ptorch_ptf.cli.compress_display import Outcome, Reporter
from ptorch_ptf.codecs import registry
from ptorch_ptf.codecs.settings import Settings
from ptorch_ptf.codecs.video.encoders import ENCODERS
from ptorch_ptf.codecs.video.transcoding import CONTAINERS
from ptorch_ptf.compressing import clips
from ptorch_ptf.compressing.clips import ClipCompressor
from ptorch_ptf.compressing.compressor import Compressor, Recipe
from ptorch_ptf.compressing.crf_search import Step
from ptorch_ptf.compressing.formats import Format
from ptorch_ptf.compressing.plan import Plan, Task, is_output_folder, plan
from ptorch_ptf.compressing.record import Record
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.inputs import STANDARD
from ptorch_ptf.io.video.assumed import parse_assumed
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.models.registry import resolve_for_video
from ptorch_ptf.scoring.pipeline import Scorer
from ptorch_ptf.viewing import Viewing

_LIKE_A_QUALITY = 15  # A higher limit ruins a picture, and was probably meant as a quality.


@dataclass(frozen=True)
class CompressJob:
    """The options of ``ptf compress``."""

    sources: tuple[Path, ...]
    output: str
    target: float | None
    distortion: float | None
    effort: str
    assume: str | None
    max_bytes: int | None
    suffix: str | None
    codec: str | None
    method: str | None
    transform: str | None
    baseline: bool
    metadata: str
    model: AnyModel | None
    ppd: float
    peak_luminance: float
    is_peak_given: bool
    max_megapixels: float
    background: str | None
    max_size: str | None
    keep_time: bool
    update: bool
    workers: int | None
    force: bool
    as_json: bool

    @cached_property
    def _clip_codec(self) -> str | None:
        """The codec for clips, if an option or the output's name asks for one."""
        if (
            self.codec is None
            and not self._is_folder
            and Path(self.output).suffix.lower() in CONTAINERS
        ):
            return "hevc"
        return self.codec if self.codec in ENCODERS else None

    @cached_property
    def _is_folder(self) -> bool:
        is_written_so = self.output.endswith(("/", os.sep))
        return is_output_folder(self.sources, Path(self.output), is_folder=is_written_so)

    @cached_property
    def _format(self) -> Format:
        return Format.of(Path(self.output), None if self._clip_codec else self.codec, self.suffix)

    @cached_property
    def _settings(self) -> Settings:
        return Settings(
            codec=registry.DEFAULT if self._format.is_open else self._format.name,
            target=self.target,
            distortion=self.distortion,
            effort=self.effort,
            max_bytes=self.max_bytes,
            method=self.method,
            transform=self.transform,
            baseline=self.baseline,
            model=self.model,
            viewing=Viewing(ppd=self.ppd, peak_luminance=self.peak_luminance),
            hdr=Display(peak=self.peak_luminance if self.is_peak_given else None),
        )

    def _background_colour(self) -> tuple[int, ...] | None:
        if self.background is None:
            return None
        try:
            colour = ImageColor.getrgb(self.background)[:3]
        except ValueError as error:
            raise ValueError(
                f"--background {self.background} is no colour. Use one such as white or #rrggbb."
            ) from error
        return colour[:1] if len(set(colour)) == 1 else colour

    def _box(self) -> tuple[int, int] | None:
        if self.max_size is None:
            return None
        if not (sides := re.fullmatch(r"([1-9]\d*)[xX]([1-9]\d*)", self.max_size)):
            raise ValueError(
                f"--max-size must be WxH in pixels, as 1600x1200; got {self.max_size}."
            )
        return int(sides[1]), int(sides[2])

    def _record(self, settings: str, former: str) -> Record:
        folder = Path(self.output) if self._is_folder else Path(self.output).parent
        return Record(folder, settings, is_update=self.update, former=former)

    def _for_pictures(self) -> tuple[Plan, Compressor]:
        recipe = Recipe(
            settings=self._settings,
            format=self._format,
            metadata=self.metadata,
            background=self._background_colour(),
            max_size=self._box(),
        )
        if self._format.is_open and (self.method or self.baseline):
            raise ValueError("--method and --baseline are for JPEG alone. Pass --format jpg.")
        former = replace(recipe, settings=self._settings.with_former_default())
        compressor = Compressor(
            recipe=recipe,
            record=self._record(str(recipe), str(former)),
            max_megapixels=positive("--max-megapixels", self.max_megapixels),
            force=self.force,
            update=self.update,
            keep_time=self.keep_time,
        )
        how = Path(self.output), self._format.rules, compressor.is_output
        return plan(self.sources, *how, is_folder=self._is_folder), compressor

    def _for_clips(self, codec: str) -> tuple[Plan, ClipCompressor]:
        for option in ("max_bytes", "method", "transform", "baseline", "background", "max_size"):
            if getattr(self, option):
                name = option.replace("_", "-")
                raise ValueError(f"--{name} is for pictures, and not for {codec}. Leave it out.")
        settings, assumed = self._settings, parse_assumed(self.assume)
        model, limit = settings.evaluator().model, positive("--max-megapixels", self.max_megapixels)
        conditions = Conditions(settings.viewing, settings.hdr, assumed=assumed)
        recipe = repr((codec, self.effort, settings.limits, resolve_for_video(model), conditions))
        compressor = ClipCompressor(
            codec=codec,
            effort=self.effort,
            limits=settings.limits,
            scorer=Scorer(model, conditions, pick_device("auto"), limit),
            workers=self.workers or default_workers(),
            record=self._record(recipe, recipe),
            force=self.force,
            update=self.update,
            keep_time=self.keep_time,
        )
        how = Path(self.output), clips.RULES, compressor.is_output
        return plan(self.sources, *how, is_folder=self._is_folder), compressor

    def _events(
        self, compressor: Compressor | ClipCompressor, task: Task
    ) -> Iterator[Step | Outcome]:
        """A clip's progress, and what became of a task or an error's message."""
        if task.problem:
            yield task.problem
            return
        try:
            if self._is_folder:
                task.output.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(compressor, ClipCompressor):
                yield from compressor.events(task)
            else:
                yield compressor.do(task)
        except BrokenPipeError:
            raise
        except Exception as error:  # Whatever one file brings about, the others go on.
            yield described(error, f"Cannot compress {task.source}")

    def _all_events(
        self, tasks: list[Task], compressor: Compressor | ClipCompressor
    ) -> Generator[Step | Outcome, None, None]:
        # With fewer pictures than cores, and for clips, the cores share each file in turn.
        workers = self.workers or (cores if len(tasks) >= (cores := torch.get_num_threads()) else 1)
        work = partial(self._events, compressor)
        if workers == 1 or isinstance(compressor, ClipCompressor):
            for task in tasks:
                yield from work(task)
            return
        with closing(in_order(lambda task: list(work(task)), tasks, workers)) as outcomes:
            for events in outcomes:
                yield from events

    def run(self) -> int:
        """Compress every file, going on past those that fail, and return the exit code."""
        if self.update and self.output == STANDARD:
            raise ValueError("--update needs a file to keep current. Name one in place of -.")
        # Every fault of the options is found before any time is spent.
        jobs: list[tuple[Plan, Compressor | ClipCompressor]] = []
        if self._clip_codec is None or self.suffix:
            jobs.append(self._for_pictures())
        if self._clip_codec is not None:
            jobs.append(self._for_clips(self._clip_codec))
        for name, limit in (("target", self.target), ("distortion", self.distortion)):
            if limit is not None and limit > _LIKE_A_QUALITY:
                say(
                    f"Warning: --{name} is in JND, where lower is better, and {limit:g} ruins a "
                    "picture. It is no quality out of 100: see the table in ptf compress --help."
                )
        is_tree = any(found.is_tree for found, _ in jobs)
        reporter = Reporter(self.ppd, self._clip_codec, as_json=self.as_json, is_tree=is_tree)
        for found, compressor in jobs:
            with closing(self._all_events(found.tasks, compressor)) as events:
                reporter.show(events, len(found.tasks))
        if is_tree:
            # Each of two jobs has skipped the other's inputs.
            reporter.print_total(
                max(0, jobs[0][0].skipped - sum(len(x.tasks) for x, _ in jobs[1:]))
            )
        return 2 if reporter.counts["failed"] else 0
