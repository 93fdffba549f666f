"""One fit of a continuum and lines, to any readings. `spectrum_fit.fit` is the way in."""
