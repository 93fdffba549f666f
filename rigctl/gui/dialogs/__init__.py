"""Doctor, calibration and design."""
