"""The default model again, fused into a few loops for a CPU (numba) and for a GPU (Triton).

``engine/`` decides when a kernel may run, and checks it against the plain model first. The kernels
are faster than that model for these reasons:

1. They keep intermediate values in registers, where each torch operator writes a whole tensor.
2. They compute the gradient in the same call as the distortion, from derivatives that are written
   out. So there is no autograd graph, and the backward pass only scales the stored gradient.
3. They start from code values, so the display model and the colour transform cost no extra pass.
   For video they start from the decoder's planes, and pause while the model follows the motion.
4. The CPU's loops use explicit SIMD vectors, and go through the pyramid row by row, in the cache.
5. The GPU's kernels serve all bands in one launch where they can, and never wait for the device.

``responses.py``, ``bands.py`` and ``weighting.py`` hold the equations, which both compilers build.
``cpu/`` and ``gpu/`` only decide where the grids lie in memory and in which order they are visited.
``cpu/resampling.py`` stands apart: it resizes and warps the coarse images of video.
"""
