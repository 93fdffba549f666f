"""Spectra over many decades, from methods whose filters overlap: series, pulses and locks."""
