"""Train a denoiser with the loss, in mixed precision and on several processes.

Run it with python, or with ``torchrun --nproc-per-node 2 examples/mixed_precision_ddp.py``.
"""

import os

import torch
from skimage import data
from torch import distributed, nn

import ptorch_ptf as ptf

rank, has_gpu = int(os.environ.get("RANK", 0)), torch.cuda.is_available()
device = torch.device(f"cuda:{os.environ.get('LOCAL_RANK', 0)}" if has_gpu else "cpu")
photo = torch.from_numpy(data.astronaut()).permute(2, 0, 1).to(device) / 255
tiles = photo.unfold(1, 64, 64).unfold(2, 64, 64).flatten(1, 2).transpose(0, 1)

torch.manual_seed(rank)  # Each process draws its own batches. DDP copies the first one's weights.
layers = nn.Conv2d(3, 8, 3, padding=1), nn.ReLU(), nn.Conv2d(8, 3, 3, padding=1)
network: nn.Module = nn.Sequential(*layers).to(device)
if "RANK" in os.environ:
    distributed.init_process_group("nccl" if has_gpu else "gloo")
    network = nn.parallel.DistributedDataParallel(network)
optimiser = torch.optim.Adam(network.parameters(), lr=5e-3)

# The loss has no parameters or buffers, so it needs neither .to(device) nor a DDP wrapper.
criterion = ptf.PerceptualLoss()

for step in range(61):
    clean = tiles[torch.randint(len(tiles), (4,))]
    noisy = clean + 0.1 * torch.randn_like(clean)
    # The loss computes in float32 even under autocast. With float16, add the usual GradScaler.
    with torch.autocast(device.type, torch.bfloat16):
        loss = criterion(noisy + network(noisy - 0.5), clean)
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    if rank == 0 and step % 20 == 0:
        print(f"step {step}: {loss:.2f} JND")

if distributed.is_initialized():
    distributed.destroy_process_group()
