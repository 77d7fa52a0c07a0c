"""The measurements and the calibration."""
