"""Quantizers whose steps follow the masking that the decoder can estimate for itself."""
