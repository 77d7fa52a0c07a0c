"""Clips as tensors and as files."""

from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import torch
from skimage import data as samples

import ptorch_ptf as ptf
from ptorch_ptf.alignment.clips import AlignedClips
from ptorch_ptf.alignment.display import Conditions
from ptorch_ptf.io.video.clip import Clip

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


def write(
    path, frames, codec=None, options=None, rate=30, turn=None, muxing=None, times=None, **tags
):
    """Lossless, unless there are options. ``times`` are in ms, and the tags a codec context's."""
    frames = frames_of(frames) if torch.is_tensor(frames) else frames
    usual = {".y4m": "rawvideo", ".mp4": "libx264", ".webm": "libvpx-vp9"}
    usual |= dict.fromkeys((".ts", ".flv", ".264"), "libx264") | {".yuv": "rawvideo"}
    usual |= {".mpg": "mpeg2video"}
    codec = codec or usual.get(Path(path).suffix, "ffv1")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w", container_options={"strict": "-1"} | (muxing or {})) as file:
        stream = file.add_stream(codec, rate, options or LOSSLESS.get(codec, {}))
        form = {"width": frames[0].width, "height": frames[0].height}
        for name, value in (form | {"pix_fmt": frames[0].format.name} | tags).items():
            setattr(stream.codec_context, name, value)
        if times is not None:
            stream.codec_context.time_base = Fraction(1, 1000)
        if turn:
            stream.set_display_rotation(*turn)
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base = index, 1 / Fraction(rate)
            if times is not None:
                frame.pts, frame.time_base = round(times[index]), Fraction(1, 1000)
            for name in tags.keys() - {"sample_aspect_ratio"}:
                setattr(frame, name, tags[name])
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


def remux(source, path):
    """Copy the packets into another container."""
    with av.open(str(source)) as given, av.open(str(path), "w") as file:
        stream = file.add_stream_from_template(given.streams.video[0])
        for packet in given.demux():
            if packet.size:
                packet.stream = stream
                file.mux(packet)
    return path


def decoded(path):
    """PyAV's frames."""
    with av.open(str(path)) as file:
        return list(file.decode(video=0))


def shown(test, reference=None, **conditions):
    """Both clips as tensors, and their pair."""
    conditions = Conditions(ptf.Viewing(), **conditions)
    with ExitStack() as closer:
        clips = (Clip(str(x), 10, closer, conditions.assumed) for x in (test, reference or test))
        pair = AlignedClips(*clips, conditions)
        frames = (each.shown() for each in pair.frames())
        return *map(torch.stack, zip(*frames, strict=True)), pair


def scored(reference, test, **options):
    (row,) = ptf.score_files(reference=reference, test=test, workers=1, **options)
    return row
