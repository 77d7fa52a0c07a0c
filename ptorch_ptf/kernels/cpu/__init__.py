"""``ptf-3`` fused for a CPU: rows of SIMD vectors, compiled by numba."""
