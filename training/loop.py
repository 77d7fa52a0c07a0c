"""The training loop. A step's crops, noise and learning rate depend on its number alone."""

import math
from dataclasses import replace
from statistics import fmean
from typing import Any

import torch
from torch import Tensor
from torch.nn.parallel import DistributedDataParallel
from torch.utils.tensorboard import SummaryWriter

from ptorch_ptf import Viewing, distortion
from ptorch_ptf._core.atomic import write_atomically
from ptorch_ptf._core.distributed import World
from ptorch_ptf._core.progress import progress_bar
from ptorch_ptf.io.draw import png_bytes, to_pillow
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.nn.files import model_from_table
from training import checkpoint, data
from training.codec import build_criterion, build_network
from training.config import Run
from training.principal import start_from_principal_components

_WARM_UP = 20  # Steps. Adam's first moves are all of full length, and would undo a warm start.
_LOG_EVERY = 10
_PARTS = ("loss", "bpp_loss", "distortion")


def learning_rate(run: Run, step: int) -> float:
    """A short ramp, a plateau, and half a cosine over the last ``decay`` of the steps."""
    remaining = min(1.0, (run.steps - step) / max(run.decay * run.steps, 1))
    return (
        run.learning_rate * min(1, (step + 1) / _WARM_UP) * math.sin(remaining * math.pi / 2) ** 2
    )


def _put_channels_last(network: torch.nn.Module) -> None:
    """Half-precision convolutions are much faster in this layout."""
    for parameter in network.parameters():
        if parameter.dim() == 4:
            parameter.data = parameter.data.to(memory_format=torch.channels_last)


class Trainer:
    """Trains one run's network, from the start or from the run's checkpoint."""

    def __init__(self, run: Run, device: torch.device, world: World) -> None:
        self.run, self._device, self._world = run, device, world
        state = checkpoint.resume(run)
        # A resumed run keeps the model that was the default when it began.
        self._default_model = state["default_model"] if state else resolve("default").name
        loss = checkpoint.named_loss(run.loss, self._default_model)
        self._model_file = checkpoint.model_file(run, state)
        model = (
            resolve(model_from_table(self._model_file, loss), device) if self._model_file else None
        )
        torch.manual_seed(run.seed)
        self.network = build_network(run.architecture, run.channels)
        if run.initialisation == "principal-components" and not (state or run.start):
            start_from_principal_components(self.network, data.sample(run))
        self.network.to(device)
        if run.precision != "float32":
            _put_channels_last(self.network)
        self._criterion = build_criterion(replace(run, loss=loss), model).to(device)
        self._parameters = [p for p in self.network.parameters() if p.requires_grad]
        self._optimiser = torch.optim.Adam(self._parameters, foreach=True)
        self._scaler = torch.amp.GradScaler(device.type, enabled=run.precision == "float16")
        self.step = 0
        self.history: list[dict[str, float]] = []
        if state:
            for name, part in self._parts().items():
                part.load_state_dict(state[name])
            self.step, self.history = state["step"], state["history"]
        elif run.start:
            self.network.load_state_dict(_first_weights(run, checkpoint.load(run.start)))
        self._parallel_network = (
            DistributedDataParallel(self.network) if world.size > 1 else self.network
        )

    def _parts(self) -> dict[str, Any]:
        return {
            "network": self.network,
            "criterion": self._criterion,
            "optimiser": self._optimiser,
            "scaler": self._scaler,
        }

    def _state(self) -> dict[str, Any]:
        progress = {"step": self.step, "history": self.history}
        parts = {name: part.state_dict() for name, part in self._parts().items()}
        models = {"default_model": self._default_model, "model_file": self._model_file}
        return {**progress, **parts, **models}

    def learn(self, images: Tensor) -> dict[str, Tensor]:
        """One step on one batch."""
        run, images = self.run, images.to(self._device)
        torch.manual_seed(data.seed_of(run.seed, 2, self.step, self._world.rank))
        self._optimiser.param_groups[0]["lr"] = learning_rate(run, self.step)
        self._optimiser.zero_grad()
        mixed = run.precision != "float32"
        with torch.autocast(self._device.type, getattr(torch, run.precision), enabled=mixed):
            output = self._parallel_network(images)
        results = self._criterion(output, images)
        self._scaler.scale(results["loss"]).backward()
        self._scaler.unscale_(self._optimiser)
        torch.nn.utils.clip_grad_norm_(self._parameters, run.clip)
        self._scaler.step(self._optimiser)
        self._scaler.update()
        self.step += 1
        return {name: results[name].detach() for name in _PARTS if name in results}

    @torch.no_grad()
    def _validate(self, images: list[Tensor], log: SummaryWriter) -> None:
        self.network.eval()
        rows, pairs, viewing = [], [], Viewing(ppd=self.run.ppd)
        for image in (image.to(self._device) for image in images):
            output = self.network(image)
            results, decoded = self._criterion(output, image), output["x_hat"].clamp(0, 1)
            results["jnd"] = distortion(decoded, image, model=self._default_model, viewing=viewing)
            rows.append(
                {name: float(results[name]) for name in (*_PARTS, "jnd") if name in results}
            )
            pairs.append(torch.cat([image[0], decoded[0]], 1).cpu())
        self.network.train()
        means = {name: fmean(row[name] for row in rows) for name in rows[0]}
        self.history.append({"step": self.step, **means})
        for name, value in means.items():
            log.add_scalar(f"validation/{name}", value, self.step)
        picture = torch.cat(pairs[:4], 2)
        log.add_image("validation/original above decoded", picture, self.step)
        write_atomically(self.run.folder / "validation.png", png_bytes(to_pillow(picture)))

    def _due(self, every: int) -> bool:
        """Tell whether a periodic task is due. If it is, first check that no weight diverged."""
        if self.step % every and self.step < self.run.steps:
            return False
        if not all(parameter.isfinite().all() for parameter in self._parameters):
            raise ValueError(
                f"{self.run.name} has diverged by step {self.step}; its last checkpoint is kept. "
                "Lower learning_rate, or train in float32."
            )
        return True

    def train(self) -> None:
        """Take the remaining steps. Rank 0 logs, validates and saves."""
        run = self.run
        paths, kept = data.split(run)
        batches = data.batches(run, paths, self._world, self.step)
        if self._world.rank:
            for images in batches:
                self.learn(images)
            return
        run.folder.mkdir(parents=True, exist_ok=True)
        validation = data.centres(kept, max(run.crop, 256))
        with (
            SummaryWriter(run.folder / "logs", purge_step=self.step + 1) as log,
            progress_bar() as progress,
        ):
            task = progress.add_task(run.name, total=run.steps, completed=self.step)
            for images in batches:
                results = self.learn(images)
                progress.advance(task)
                if self.step % _LOG_EVERY == 0:
                    multiplier: Any = {"lmbda": self._criterion.lmbda} if run.is_codec else {}
                    for name, value in (results | multiplier).items():
                        log.add_scalar(f"training/{name}", float(value), self.step)
                    progress.update(task, description=f"{run.name} loss {results['loss']:.3f}")
                if validation and self._due(run.validate_every):
                    self._validate(validation, log)
                if self._due(run.checkpoint_every):
                    log.flush()
                    checkpoint.save(run, self._state())


def _first_weights(run: Run, state: dict[str, Any]) -> dict[str, Tensor]:
    theirs = state["run"]
    if (theirs["architecture"], theirs["channels"]) != (run.architecture, run.channels):
        raise ValueError(
            f"{run.start} holds {theirs['architecture']} with channels = {theirs['channels']}. "
            "Give this run the same."
        )
    if state["step"] < theirs["steps"] and not run.start_from.endswith(".pt"):
        raise ValueError(f"The run {run.start_from} has not finished. Train it first.")
    return state["network"]
