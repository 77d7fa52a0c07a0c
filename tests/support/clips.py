"""Clips as tensors and as files."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import torch
from skimage import data as samples

PHOTO = torch.from_numpy(samples.astronaut()).permute(2, 0, 1).contiguous()
LOSSLESS = {"libx264": {"qp": "0"}, "libvpx-vp9": {"lossless": "1"}, "ffv1": {}}


def pan(count=8, height=48, width=64, speed=3):
    """(T, 3, H, W) of uint8."""
    return torch.stack([PHOTO[:, 90:, 150 + speed * t :][:, :height, :width] for t in range(count)])


def frames_of(clip, form="yuv420p"):
    pixels = clip.permute(0, 2, 3, 1).contiguous().numpy()
    return [av.VideoFrame.from_ndarray(each, "rgb24").reformat(format=form) for each in pixels]


def frame_of(planes, form):
    """A frame with exactly these samples."""
    frame = av.VideoFrame(planes[0].shape[1], planes[0].shape[0], form)
    kind = np.dtype("<u2" if frame.format.components[0].bits > 8 else "u1")
    for plane, values in zip(frame.planes, planes, strict=True):
        rows = np.zeros((plane.height, plane.line_size // kind.itemsize), kind)
        rows[:, : plane.width] = np.rint(values)
        plane.update(rows)
    return frame


def write(path, frames, codec=None, options=None, rate=30, turn=None, muxing=None, **tags):
    """Lossless, unless there are options. The tags are those of a codec context."""
    frames = frames_of(frames) if torch.is_tensor(frames) else frames
    usual = {".y4m": "rawvideo", ".mp4": "libx264", ".webm": "libvpx-vp9"}
    codec = codec or usual.get(Path(path).suffix, "ffv1")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w", container_options={"strict": "-1"} | (muxing or {})) as file:
        stream = file.add_stream(codec, rate, options or LOSSLESS.get(codec, {}))
        form = {"width": frames[0].width, "height": frames[0].height}
        for name, value in (form | {"pix_fmt": frames[0].format.name} | tags).items():
            setattr(stream.codec_context, name, value)
        if turn:
            stream.set_display_rotation(*turn)
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base = index, 1 / Fraction(rate)
            for name, value in tags.items():
                setattr(frame, name, value)
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path
