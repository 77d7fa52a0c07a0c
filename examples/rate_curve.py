"""Score a codec's outputs in batches on a device, and draw its rate curve to rate-curve.png."""

import io

import numpy as np
import torch
from matplotlib.figure import Figure
from PIL import Image
from skimage import data

import ptorch_ptf as ptf

device = torch.accelerator.current_accelerator(check_available=True) or torch.device("cpu")
photos = [photo[:256, 100:356] for photo in (data.astronaut(), data.chelsea(), data.coffee())]
references = torch.from_numpy(np.stack(photos)).permute(0, 3, 1, 2).to(device)  # uint8 will do.


def point(codec: str, quality: int) -> tuple[float, float]:
    """The mean bits per pixel and the mean distortion at one setting. Put your codec here."""
    files = [io.BytesIO() for _ in photos]
    for photo, file in zip(photos, files, strict=True):
        Image.fromarray(photo).save(file, codec, quality=quality)
    rate = 8 * sum(file.tell() for file in files) / references[:, 0].numel()
    decoded = torch.from_numpy(np.stack([np.array(Image.open(file)) for file in files]))
    result = ptf.compare(decoded.permute(0, 3, 1, 2).to(device), references)
    print(f"{codec} at {quality}: {rate:.2f} bpp, and a worst peak of {result.peak.max():.2f} JND")
    return rate, result.distortion.mean().item()


curves = {codec: [point(codec, q) for q in (20, 50, 75, 90)] for codec in ("JPEG", "WebP")}
figure = Figure()
axes = figure.subplots()
for codec, points in curves.items():
    axes.plot(*zip(*points, strict=True), "o-", label=codec)
axes.set(xlabel="bits per pixel", ylabel="distortion, JND")
axes.legend()
figure.savefig("rate-curve.png")
