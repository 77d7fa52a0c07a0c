"""``ptf-3`` fused for a GPU, in Triton."""
