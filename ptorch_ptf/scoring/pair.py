"""Two files to compare."""

import re
from typing import NamedTuple


class Pair(NamedTuple):
    """Two files to compare, or the reason why there are not two.

    Attributes:
        reference: A path, or empty if there is none.
        test: Likewise.
        group: The test's folder, or its codec and setting. Each group has a summary.
        codec: The codec as release 0.3.0 named it, which is part of a journal's keys.
        problem: Why the pair cannot be scored.
        size: Bytes of the coded file, if that is not the test file itself.
        bitstream: The suffix of that file, if it was found beside the test.
        codec_name: The pair's curve, if a manifest names it.
        setting: Likewise its point on the curve.
    """

    reference: str
    test: str
    group: str = ""
    codec: str = ""
    problem: str = ""
    size: int | None = None
    bitstream: str = ""
    codec_name: str = ""
    setting: str = ""


def stem_pattern(stem: str) -> re.Pattern[str]:
    """Finds a reference's stem as whole words of a test's name."""
    return re.compile(rf"(?<![^\W_]){re.escape(stem)}(?![^\W_])")
