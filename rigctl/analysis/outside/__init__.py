"""Spectra and time traces that were measured elsewhere."""
