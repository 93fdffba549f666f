"""Reading other people's tables: spectra, time traces, decay curves, counts and waveforms."""
