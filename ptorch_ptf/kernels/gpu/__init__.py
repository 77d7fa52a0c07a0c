"""``ptf-2`` fused for a GPU, in Triton."""
