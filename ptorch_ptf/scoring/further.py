"""The caller's own metrics, on the same decoded pairs."""

from collections.abc import Callable, Mapping, Sequence
from threading import Lock
from typing import Any

import torch
from torch import Tensor, nn

from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.scoring.rows import Row

Metric = Callable[[Tensor, Tensor], Any]
_lock = Lock()  # A metric need not be safe to share between threads.


def named_metrics(
    given: Mapping[str, Metric] | Sequence[Metric] | None, device: torch.device
) -> dict[str, Metric]:
    """The metrics by their names, with modules moved to the device."""
    listed = [given] if callable(given) else given or ()
    if isinstance(listed, Mapping):
        items = list(listed.items())
    else:
        items = [(getattr(each, "__name__", type(each).__name__), each) for each in listed]
    metrics: dict[str, Metric] = {}
    for name, metric in items:
        if not callable(metric):
            raise TypeError(f"metrics must map names to functions or modules; got {metric!r}.")
        if not isinstance(name, str) or name in metrics or name in Row._fields:
            raise ValueError(f"A metric cannot be named {name!r}. Pass a dict with other names.")
        metrics[name] = metric.to(device) if isinstance(metric, nn.Module) else metric
    return metrics


def _values(name: str, metric: Metric, test: Tensor, reference: Tensor) -> list[float]:
    """A metric that averages over its batch is called again for each pair."""
    try:
        values = torch.as_tensor(metric(test, reference)).flatten().tolist()
    except Exception as error:  # It is the caller's code, and one pair may be too small for it.
        raise ValueError(f"The metric {name} failed: {type(error).__name__}: {error}") from error
    if len(values) == len(test):
        return [float(each) for each in values]
    if len(values) != 1:
        raise ValueError(
            f"The metric {name} gave {len(values)} numbers for {len(test)} pairs. "
            "Let it return one for each."
        )
    pairs = zip(test.split(1), reference.split(1), strict=True)
    return [_values(name, metric, *pair)[0] for pair in pairs]


def further_scores(
    metrics: Mapping[str, Metric], test: Tensor, reference: Tensor
) -> list[dict[str, float]]:
    """Each pair's scores. A metric gets its own ``(B, 3, H, W)`` floats, which it may change."""
    scores: list[dict[str, float]] = [{} for _ in test]
    for name, metric in metrics.items():
        pair = [as_float(x, torch.float32).expand(-1, 3, -1, -1).clone() for x in (test, reference)]
        with _lock:
            for own, value in zip(scores, _values(name, metric, *pair), strict=True):
                own[name] = value
    return scores
