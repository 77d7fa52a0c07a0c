"""The share of inversions on scenes and damage that no calibration has seen."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from metrics.data import photographs
from metrics.holes import search
from metrics.output import show_table

_PHOTOGRAPHS = "cid22_rated/ref"  # The calibration's searches draw from other ones.
_RATIOS = (1.0, 1.25, 1.5, 2.0)


def _shares(order: search.Order, inverted: Sequence[bool]) -> list[str]:
    """The share of inversions among the pairs that both judges put at least each ratio apart."""
    cells = []
    for ratio in _RATIOS:
        clear = [x for x, m in zip(inverted, order.margin, strict=True) if m > math.log(ratio)]
        cells.append(f"{sum(clear) / max(1, len(clear)):.2%} of {len(clear)}")
    return cells


def report(data: Path, models: Sequence[str], scenes: int, seed: int) -> None:
    """Print each model's inversions among random pairs, and among those optimised against it."""
    images, rows, kinds = photographs(data, _PHOTOGRAPHS), [], []
    for model in models:
        copies = list(search.copies(images, scenes, seed=seed, against=model))
        order = search.agreed_order(copies)
        inverted = order.inverted(search.distortions(copies, model))
        is_optimised = inverted.new_tensor([copy.is_optimised for copy in copies])
        has_optimised = is_optimised[order.worse] | is_optimised[order.better]
        for label, chosen in (("random", ~has_optimised), ("optimised", has_optimised)):
            part = search.Order(*(field[chosen] for field in order))
            rows.append([model, label, *_shares(part, inverted[chosen].tolist())])
        for label, indices in (("too low", order.worse), ("too high", order.better)):
            counts = Counter(copies[i].kind for i in indices[inverted & ~has_optimised])
            kinds.append([model, label, ", ".join(f"{k} {n}" for k, n in counts.most_common(6))])
    header = ["", "pairs", *(f"judges {ratio:g} times apart" for ratio in _RATIOS)]
    show_table("Pairs that a model orders against both judges", header, rows)
    show_table("The commonest kinds in the random inversions", ["", "scored", "kinds"], kinds)
