"""A table of noise as an estimate, so that whatever interprets a run can take it too."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rigctl.analysis.checks.flags import in_order
from rigctl.analysis.estimate import Detail, Estimate, Point
from rigctl.analysis.fit.continuum import smooth_curves
from rigctl.analysis.fit.spectrum_fit import fit
from rigctl.analysis.readings.bands import band_readings
from rigctl.analysis.readings.trace_spectrum import spectrum_of
from rigctl.errors import InputError
from rigctl.model.experiment import Experiment
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.tables.columns import Choices
from rigctl.tables.spectra import Outside, read_noise
from rigctl.tables.traces import Trace
from sequences.control import Drive
from sequences.declare import Floats, Table
from sequences.noise.shapes import Tabulated

_MOST_POINTS = 600  # a longer table is averaged in this many bands
_PEAK = 5.0  # times the level around it
_FEWEST_FOR_PEAKS = 30


def read_outside(path: Path, choices: Choices, qubit_hz: float | None = None) -> list[Outside]:
    """Read a spectrum or a time trace. With `qubit_hz`, an oscillator's noise is multiplied up."""
    found = read_noise(path, choices)
    spectra = [spectrum_of(found)] if isinstance(found, Trace) else found
    if not all((spectrum.f_hz > 0).any() for spectrum in spectra):
        raise InputError(f"{path}: needs a row at a frequency above zero")
    if qubit_hz is None:
        return spectra
    for spectrum in spectra:
        spectrum.require_carrier(choices)
    return [spectrum.for_qubit(qubit_hz) for spectrum in spectra]


def peaks_of(spectrum: Outside) -> list[tuple[float, float]]:
    """Return the frequency and the rms of the lines that stand well clear of the rest."""
    f_hz, bands_hz, psd, errors = _bands(spectrum)
    if np.count_nonzero(usable := (psd > 0) & (bands_hz[:, 0] > 0)) < _FEWEST_FOR_PEAKS:
        return []
    f_hz, bands_hz, psd, errors = (column[usable] for column in (f_hz, bands_hz, psd, errors))
    readings = [band_readings(f_hz, bands_hz, psd, errors, _keeps_bands(spectrum))]
    found = fit(readings, smooth_curves(readings, np.array([bands_hz.min(), bands_hz.max()])))
    return sorted(
        (line.frequency_hz, line.rms_hz)
        for line, signals in zip(found.lines, found.model.line_signals[:, 0], strict=True)
        if line.is_narrow and np.any(signals > (_PEAK - 1) * found.model.smooth)
    )


def as_estimate(spectra: Sequence[Outside], rig: Rig) -> Estimate:
    """A table without errors gets errors of zero."""
    points, flags, psds, errors, detail = [], [], [], [], None
    for spectrum in spectra:
        f_hz, bands_hz, psd, error = _bands(spectrum)
        is_whole = _keeps_bands(spectrum)
        stages = spectrum.stages if is_whole and spectrum.stages else [None] * len(f_hz)
        points += [
            Point(spectrum.quantity, stage, f, (low, high))
            for stage, f, (low, high) in zip(stages, f_hz, bands_hz.tolist(), strict=True)
        ]
        raised = spectrum.flags if is_whole and spectrum.flags else [()] * len(f_hz)
        flags += [in_order(names) for names in raised]
        psds.append(psd)
        errors.append(error)
        is_one_curve = not any(stages) and len(f_hz) > 1
        if spectrum.quantity == "dephasing" and is_one_curve and psd.min() >= 0:
            detail = _detail(spectrum, f_hz, error)
    drive = Drive(rig.source.clock, rig.qubit.pi_time, rig.source.pulse_gap)
    experiment = Experiment(Plan(title=spectra[0].path.name), rig, (), (drive,))
    psd, covariance = np.concatenate(psds), np.diag(np.concatenate(errors) ** 2)
    estimate = Estimate(experiment, "table", points, psd, covariance, tuple(flags))
    return replace(estimate, detail=detail, are_means=all(map(_keeps_bands, spectra)))


def _keeps_bands(spectrum: Outside) -> bool:
    return spectrum.bands_hz is not None and len(spectrum.f_hz) <= _MOST_POINTS


def _bands(spectrum: Outside) -> tuple[Floats, Floats, Floats, Floats]:
    """Return frequencies, bands, the PSD and its errors, for few enough points to work with."""
    error = np.zeros_like(spectrum.psd) if spectrum.error is None else spectrum.error
    if spectrum.bands_hz is not None and _keeps_bands(spectrum):
        return spectrum.f_hz, spectrum.bands_hz, spectrum.psd, error
    kept = spectrum.f_hz > 0
    f_hz, which, counts = np.unique(spectrum.f_hz[kept], return_inverse=True, return_counts=True)
    psd = np.bincount(which, spectrum.psd[kept]) / counts
    error = np.sqrt(np.bincount(which, error[kept] ** 2)) / counts
    edges_hz = np.concatenate([f_hz[:1], np.sqrt(f_hz[1:] * f_hz[:-1]), f_hz[-1:] * (1 + 1e-9)])
    if len(f_hz) > _MOST_POINTS:
        lows_hz = np.geomspace(f_hz[0], f_hz[-1], _MOST_POINTS)[:-1]
        starts = np.unique(np.searchsorted(f_hz, lows_hz))
        widths_hz, edges_hz = np.diff(edges_hz), np.append(edges_hz[starts], edges_hz[-1])
        # Each band is listed at the centre of its power, which for a line is the line's frequency.
        powers = np.abs(psd * widths_hz) + 1e-300
        f_hz = np.add.reduceat(powers * f_hz, starts) / np.add.reduceat(powers, starts)
        psd = np.add.reduceat(psd * widths_hz, starts) / np.diff(edges_hz)
        error = np.sqrt(np.add.reduceat((error * widths_hz) ** 2, starts)) / np.diff(edges_hz)
    return f_hz, np.column_stack([edges_hz[:-1], edges_hz[1:]]), psd, error


def _detail(spectrum: Outside, f_hz: Floats, error: Floats) -> Detail | None:
    """Between its rows a table is straight on log axes, which takes many cells to follow."""
    if len(np.unique(f_hz[f_hz > 0])) < len(f_hz):
        return None
    curve, order = Tabulated(file=Table("", spectrum.rows())), np.argsort(f_hz)
    edges_hz = np.geomspace(f_hz.min(), f_hz.max(), 2 * _MOST_POINTS)
    cells_hz = np.sqrt(edges_hz[1:] * edges_hz[:-1])
    psd = np.diff(curve.variance_below(edges_hz)).clip(0) / np.diff(edges_hz)
    hats = [np.interp(np.log(cells_hz), np.log(f_hz[order]), row) for row in np.diag(error[order])]
    return Detail(cells_hz, psd, np.transpose(hats) @ hats)
