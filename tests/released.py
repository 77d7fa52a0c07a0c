"""What a release promises, gathered in a form that can be stored and compared.

`python -m tests.released FOLDER` records the checked-out code. The files in `tests/stored` were
recorded from the release that they name, and are never recorded again.
"""

import inspect
import json
import os
import pickle
import sys
from contextlib import chdir
from dataclasses import fields
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from unittest import mock

import click
import numpy as np
import torch
from click.testing import CliRunner
from PIL import Image
from skimage import data as samples

import ptorch_ptf as ptf
from metrics.__main__ import main as measure
from ptorch_ptf.cli import main
from ptorch_ptf.torchmetrics import PerceptualDistortion
from training.__main__ import main as train
from training.config import Run

# The models whose numbers each release fixed.
FROZEN_MODELS = {
    "0.1.0": ("ptf-1", "ptf-1-codec"),
    "0.2.0": ("ptf-2", "ptf-2-codec", "ptf-2-loss"),
    "0.3.0": ("ptf-3", "ptf-3-video"),
    "0.4.0": ("ptf-4", "ptf-4-video"),
}
# Channels, height, width, pixels per degree and peak luminance.
CASES = (
    (3, 256, 256, 40, 200),
    (3, 203, 141, 15, 40),
    (3, 130, 301, 120, 900),
    (1, 97, 160, 40, 200),
    (1, 64, 64, 60, 10),
    (3, 5, 2, 40, 200),
    (1, 1, 1, 3, 200),
    (3, 40, 1400, 30, 100),
)
_SAMPLES = 400
# The commands whose outputs, journal and update record are stored.
SCORE = "score ref out -o rows.csv --frames frames.csv --scale --device cpu"
UPDATE = "compress ref/photo.png web/ --target 2 --update"


def pair(channels, height, width):
    """A test that is blurred, noisy and shifted in colour, and its reference, part of it blank."""
    photo = np.tile(samples.astronaut().transpose(2, 0, 1) / 255, (1, 1, 3))
    reference = photo[:channels, 20 : 20 + height, 100 : 100 + width].copy()
    reference[:, : height // 3, : width // 3] = 0.4
    noise = np.random.RandomState(0).normal(0, 0.01, reference.shape)
    shift = np.array([0.01, -0.004, 0.02])[:channels, None, None]
    test = 0.7 * reference + 0.3 * np.roll(reference, 1, 2) + noise + shift
    return torch.from_numpy(test).float(), torch.from_numpy(reference).float()


def _sampled(values):
    flat = values.detach().flatten()
    return flat[np.random.RandomState(0).randint(len(flat), size=_SAMPLES)].numpy()


def readings(model, case):
    if model.endswith("-video"):
        return video_readings(model, case)
    test, reference = pair(*case[:3])
    options = {"model": model, "viewing": ptf.Viewing(ppd=case[3], peak_luminance=case[4])}
    result = ptf.compare(test, reference, **options)
    ptf.PerceptualLoss(**options)(test.requires_grad_(), reference).backward()
    limits = ptf.thresholds(reference, **options)
    return {
        "distortion": result.distortion.numpy(),
        "peak": result.peak.numpy(),
        "probability": result.probability.numpy(),
        "map": _sampled(result.visibility_map()),
        "gradient": _sampled(test.grad),
        "thresholds": _sampled(torch.cat([band.flatten() for band in limits.values()]).log()),
    }


def video_readings(model, case):
    """The pair as a clip that pans, with its error in two frames of three."""
    test, reference = (torch.stack([x.roll(t, 2) for t in range(6)]) for x in pair(*case[:3]))
    test[2::3] = reference[2::3]
    options = {"model": model, "viewing": ptf.Viewing(ppd=case[3], peak_luminance=case[4])}
    result = ptf.compare_video(test, reference, frame_rate=case[3], **options)
    ptf.VideoLoss(frame_rate=case[3], **options)(test.requires_grad_(), reference).backward()
    names = ("distortion", "peak", "probability", "frame_distortion", "frame_peak")
    return {name: getattr(result, name).numpy() for name in names} | {
        "gradient": _sampled(test.grad)
    }


def _arguments(function):
    """Each argument's kind and default, in order."""
    return {
        name: [
            each.kind.name,
            "required" if each.default is each.empty else _described(each.default),
        ]
        for name, each in inspect.signature(function).parameters.items()
    }


def _described(value):
    return repr(value) if isinstance(value, str | int | float | tuple | None) else "an object"


def signatures():
    """Every public function, class and method, with its arguments."""
    found = {}
    for path in ("", ".models", ".nn", ".transforms", ".vision", ".torchmetrics", ".color"):
        module = import_module(f"ptorch_ptf{path}")
        own = [n for n, x in vars(module).items() if getattr(x, "__module__", 0) == module.__name__]
        for name in getattr(module, "__all__", own):
            member = getattr(module, name)
            if name.startswith("_") or not callable(member):
                continue
            # Users receive these and never build them.
            built = name not in ("Comparison", "Thresholds", "VideoComparison")
            found[f"ptf{path}.{name}"] = _arguments(member) if built else {}
            for attribute in dir(member) if inspect.isclass(member) else ():
                method = getattr(member, attribute)
                ours = getattr(method, "__module__", None) or ""
                private = attribute.startswith("_") or (
                    path == ".models" and attribute not in ("model_0", "quantization_matrices")
                )
                if inspect.isroutine(method) and ours.startswith("ptorch_ptf") and not private:
                    found[f"ptf{path}.{name}.{attribute}"] = _arguments(method)
    return found


def attributes():
    """The properties and fields of every public class."""
    found = {}
    for name in signatures():
        member = attrgetter(name.removeprefix("ptf."))(ptf)
        if inspect.isclass(member) and not name.startswith("ptf.models."):
            ours = [vars(c) for c in member.__mro__ if c.__module__.startswith("ptorch_ptf")]
            own = {key for each in ours for key in (*each, *each.get("__annotations__", ()))}
            found[name] = sorted(key for key in own if not key.startswith("_"))
    return found


TOOLS = {"training": train, **{f"metrics {name}": each for name, each in measure.commands.items()}}
TOOLS |= {f"metrics video {name}": each for name, each in TOOLS["metrics video"].commands.items()}


def positions():
    """Every command's arguments in order, each with whether it is required and takes many."""
    return {
        name: [[p.required, p.nargs == -1] for p in command.params if isinstance(p, click.Argument)]
        for name, command in (main.commands | TOOLS).items()
    }


def config_keys():
    """The keys of a training config, with their defaults."""
    return {each.name: _described(each.default) for each in fields(Run)}


def objects():
    """One of each other thing that a user may have pickled, and the number that it gives."""
    test, reference = pair(3, 16, 24)
    metric = PerceptualDistortion()
    metric.update(test, reference)
    transforms = ptf.transforms
    kept = {
        "metric": metric,
        "reference": ptf.Reference(reference),
        "plain reference": ptf.Reference(reference.double()),
        "comparison": ptf.compare(test, reference),
        "thresholds": ptf.thresholds(reference),
        "transforms": [transforms.BlockDCT(), transforms.LaplacianPyramid()],
        "video loss": ptf.VideoLoss(frame_rate=24),
        "video comparison": ptf.compare_video(test[None], reference[None]),
    }
    return {"objects": kept, "values": values_of(pickle.loads(pickle.dumps(kept)))}


def references():
    """A pickled Reference of these models holds their private tuples. Each has its distortion."""
    test, reference = pair(3, 8, 8)
    kept = (ptf.Reference(reference, model=name) for name in ("watson", "hahn-mathews", "ptf-1"))
    return [(each, each.distortion(test).item()) for each in kept]


def values_of(kept):
    test, reference = pair(3, 16, 24)
    kept["metric"].update(test.flip(-1), reference)
    video = []
    if "video loss" in kept:
        clips = torch.stack([test, reference]), torch.stack([reference, reference])
        video = [kept["video loss"](*clips).item(), kept["video comparison"].frame_peak.item()]
    return [
        *video,
        kept["metric"].compute().item(),
        kept["reference"].compare(test).peak.item(),
        kept["plain reference"].distortion(test).item(),
        kept["comparison"].visibility_map().mean().item(),
        kept["thresholds"]["1"].mean().item(),
        *(each(test[None]).groups[-1].abs().mean().item() for each in kept["transforms"]),
    ]


def flags(commands=main.commands):
    """Every command's flags, each with whether it takes a value, its default and its choices."""
    return {
        name: {
            flag: {
                "switch": getattr(option, "is_flag", False),
                "default": _described(option.to_info_dict()["default"]),
                "choices": list(getattr(option.type, "choices", [])),
            }
            for option in command.params
            for flag in option.opts
            if flag.startswith("-")
        }
        for name, command in commands.items()
    }


def fix_times(folder):
    """A journal knows its files by their times, which git does not keep."""
    for path in Path(folder).rglob("*"):
        os.utime(path, (10**9, 10**9))


def _write_inputs():
    """A photograph, one with alpha, a smaller copy, an animation, and a file with no partner."""
    photo = Image.fromarray(samples.astronaut()[80:112, 180:228])
    clear = photo.copy()
    clear.putalpha(photo.convert("L"))
    frames = [photo.rotate(angle) for angle in range(0, 12, 3)]
    for folder in ("ref", "out"):
        os.mkdir(folder)
    for name in ("photo", "small", "alone"):
        photo.save(f"ref/{name}.png")
    photo.save("out/photo.jpg", quality=60)
    photo.reduce(2).save("out/small.png")
    for name, quality in (("ref", 95), ("out", 40)):
        clear.save(f"{name}/clear.webp", quality=quality)
        moving = {"save_all": True, "append_images": frames[1:], "duration": 40}
        frames[0].save(f"{name}/moving.webp", quality=quality, **moving)


def record_commands(folder):
    folder.mkdir()
    with chdir(folder):
        _write_inputs()
        fix_times(".")
        with mock.patch.object(Path, "unlink"):  # So the journal stays, as if the run was killed.
            CliRunner().invoke(main, SCORE, catch_exceptions=False)
        CliRunner().invoke(main, UPDATE, catch_exceptions=False)


def record(folder):
    numbers = {
        f"{model} {case} {name}": values
        for model in FROZEN_MODELS[ptf.__version__]
        for case in CASES
        for name, values in readings(model, case).items()
    }
    np.savez_compressed(folder / f"readings-{ptf.__version__}.npz", **numbers)
    interface = {
        "signatures": signatures(),
        "flags": flags(),
        "attributes": attributes(),
        "tools": flags(TOOLS),
        "positions": positions(),
        "config_keys": config_keys(),
        "models": ptf.list_models(),
    }
    lines = ",\n".join(
        f'"{part}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in items.items()) + "\n}"
        if isinstance(items, dict)
        else f'"{part}": {json.dumps(items)}'
        for part, items in interface.items()
    )
    (folder / f"interface-{ptf.__version__}.json").write_text(f"{{\n{lines}\n}}\n")
    viewing = ptf.Viewing(ppd=30, peak_luminance=100)
    losses = {name: ptf.PerceptualLoss(model=name, viewing=viewing) for name in ptf.list_models()}
    losses["changed"] = ptf.PerceptualLoss(model=ptf.models.PTF1(floor=0.5), reduction="sum")
    stored = {
        "losses": losses,
        "values": {name: float(loss(*pair(3, 64, 80))) for name, loss in losses.items()},
        "criterion": ptf.RateDistortionLoss(0.5, target=1.5, viewing=viewing),
    }
    (folder / f"losses-{ptf.__version__}.pickle").write_bytes(pickle.dumps(stored))
    (folder / f"objects-{ptf.__version__}.pickle").write_bytes(pickle.dumps(objects()))
    (folder / f"references-{ptf.__version__}.pickle").write_bytes(pickle.dumps(references()))
    record_commands(folder / f"commands-{ptf.__version__}")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
