"""Each test folder's scores in a few lines."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ptorch_ptf._core.text import printable
from ptorch_ptf.scoring.bitstreams import has_true_rate
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.rows import Row

_SCORES = ("distortion", "peak")


@dataclass
class _Folder:
    failed: int = 0
    copies: int = 0
    values: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    worst: dict[str, tuple[float, str]] = field(default_factory=dict)

    def add(self, pair: Pair, row: Row) -> None:
        if row.error:
            self.failed += 1
            return
        self.copies += not has_true_rate(pair, row)
        self.values["bpp"].append(row.bpp or 0)
        self.values["kbps"] += [row.kbps] if row.kbps is not None else []
        for name in _SCORES:
            self.values[name].append(value := getattr(row, name))
            if name not in self.worst or value > self.worst[name][0]:
                self.worst[name] = value, row.test

    def lines(self, name: str) -> Iterator[str]:
        rates = self.values["bpp"]
        rate = f", mean bit rate {np.mean(rates):.3f} bpp" if rates else ""
        rate += f", {np.mean(clips):.0f} kbit/s in clips" if (clips := self.values["kbps"]) else ""
        rate += f" ({self.copies} are the sizes of lossless copies)" if self.copies else ""
        yield f"{name}: {len(rates)} scored, {self.failed} failed{rate}"
        for score, (value, test) in self.worst.items():
            mean = np.mean(self.values[score])
            median, high = np.percentile(self.values[score], [50, 95])
            yield (
                f"  {score:<10} mean {mean:.3f}, median {median:.3f}, "
                f"95th percentile {high:.3f}, worst {value:.3f} in {test}"
            )


def summary(results: Iterable[tuple[Pair, Row]], skipped: int) -> str:
    """The lines for each folder, and last the number of files that were skipped, if any were."""
    folders: dict[str, _Folder] = defaultdict(_Folder)
    for pair, row in results:
        folders[pair.group].add(pair, row)
    lines = [line for name, folder in folders.items() for line in folder.lines(name)]
    if skipped:
        lines.append(f"{skipped} skipped, as hidden or as no image or clip.")
    return "\n".join(map(printable, lines))
