"""How x265 and x264 take quantization matrices, and what else we ask of them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

Matrix = Sequence[Sequence[int]]
PRESETS = {"low": "veryfast", "medium": "medium", "high": "slow"}


def _halved(matrix: Matrix) -> Matrix:
    """The 4 by 4 matrix. Its frequencies are every other one of the 8 by 8 transform's."""
    return [row[::2] for row in matrix[::2]]


def _entry(name: str, matrix: Matrix) -> str:
    rows = "".join(f"{','.join(map(str, row))},\n" for row in matrix)
    return f"{name} =\n{rows}\n"


def hevc_lists(planes: Sequence[Matrix]) -> str:
    """The scaling lists in the HM's format. A larger transform's list is also 8 by 8."""
    entries = []
    for side in (4, 8, 16, 32):
        for kind in ("INTRA", "INTER"):
            names = ("LUMA",) if side == 32 else ("LUMA", "CHROMAU", "CHROMAV")
            for plane, matrix in zip(names, planes, strict=False):
                rows = [list(row) for row in (_halved(matrix) if side == 4 else matrix)]
                if (side, kind) == (32, "INTER"):  # x265 writes a bad stream if the two are equal.
                    rows[-1][-1] -= 1
                entries.append(_entry(name := f"{kind}{side}X{side}_{plane}", rows))
                if side >= 16:
                    entries.append(_entry(f"{name}_DC", [[rows[0][0]]]))
    return "".join(entries)


def h264_lists(planes: Sequence[Matrix]) -> str:
    """The same in the JM's format. x264 has one list for both planes of chroma, which is U's."""
    entries = []
    for side in (4, 8):
        for kind in ("INTRA", "INTER"):
            for plane, matrix in zip(("LUMA", "CHROMAU", "CHROMAV"), planes, strict=True):
                rows = _halved(matrix) if side == 4 else matrix
                entries.append(_entry(f"{kind}{side}X{side}_{plane}", rows))
    return "".join(entries)


def jpeg_tables(planes: Sequence[Matrix]) -> str:
    """The tables as cjpeg's ``-qtables`` reads them."""
    return "\n".join("".join(f"{' '.join(map(str, row))}\n" for row in each) for each in planes)


class Encoder(NamedTuple):
    """One of FFmpeg's encoders.

    Attributes:
        name: FFmpeg's name for it.
        lists: Writes the file of its matrices.
        file_key: Its parameter that names that file.
        parameters: Its other parameters that go with the matrices.
        usual_crf: The constant rate factor that gives a distortion of about 1.
    """

    name: str
    lists: Callable[[Sequence[Matrix]], str]
    file_key: str
    parameters: dict[str, str]
    usual_crf: float

    @property
    def option(self) -> str:
        """FFmpeg's option that passes on its parameters."""
        return f"{self.name.removeprefix('lib')}-params"

    def joined(self, lists_file: str, others: dict[str, str] | None = None) -> str:
        """The value of that option."""
        parameters = {self.file_key: lists_file} | self.parameters | (others or {})
        escapes = str.maketrans({each: f"\\{each}" for each in "\\:='"})
        return ":".join(f"{key}={value.translate(escapes)}" for key, value in parameters.items())


ENCODERS = {
    "hevc": Encoder(
        "libx265", hevc_lists, "scaling-list", {"cbqpoffs": "-2", "crqpoffs": "-2"}, 19
    ),
    "h264": Encoder("libx264", h264_lists, "cqmfile", {}, 18),
}
