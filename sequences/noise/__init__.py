"""Noise spectra and their realizations. Every PSD is one-sided and per hertz."""
