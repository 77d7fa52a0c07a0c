"""AVIF, WebP and JPEG XL: the standard encoders, driven to a target."""
