"""Score, train on and compress an HDR image."""

from pathlib import Path

import torch
from skimage import data

import ptorch_ptf as ptf

# For a real file, use ptf.read_image(path, color_space="linear"). Here the highlights of an SDR
# photograph are stretched to five times white, which is 1000 cd/m².
light = ptf.color.srgb_to_linear(
    torch.from_numpy(data.coffee()[:256, 200:456]).permute(2, 0, 1) / 255
)
light = light * (1 + 4 * light.mean(0) ** 4)
linear = ptf.Viewing(color_space="linear", peak_luminance=200)  # A value of 1 is 200 cd/m².

# The metric sees light, so it notices highlights that an SDR metric would have clipped away.
clipped = ptf.compare(light.clamp_max(1), light, viewing=linear)
print(f"Clipping at white: a peak of {clipped.peak.item():.1f} JND")

# The loss takes the same conditions. There is no need to tone-map or to take logarithms first.
output = (light + 0.01 * torch.randn_like(light)).requires_grad_()
ptf.PerceptualLoss(viewing=linear)(output, light).backward()

# AVIF and JPEG XL keep the range, as Rec. 2020 PQ.
size = Path("hdr.avif").write_bytes(ptf.encode(light, codec="avif", target=1.5, viewing=linear))
decoded = ptf.read_image("hdr.avif", color_space="linear")
coded = ptf.compare(decoded, light, viewing=linear)
print(f"hdr.avif: {size} bytes, a peak of {coded.peak.item():.2f} JND")
