"""A table of noise as an estimate, so that whatever interprets a run can take it too."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from rigctl.analysis.checks.flags import in_order
from rigctl.analysis.estimate import Detail, Estimate, Fit, Point
from rigctl.analysis.readings.trace_spectrum import spectrum_of
from rigctl.analysis.signals.signals import signals_from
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
_PEAK, _PEAK_ERRORS, _MOST_PEAKS = 5.0, 3.0, 8  # times the level around it; above that level


def read_outside(path: Path, choices: Choices, qubit_hz: float | None = None) -> list[Outside]:
    """Read a spectrum or a time trace. With `qubit_hz`, an oscillator's noise is multiplied up."""
    found = read_noise(path, choices)
    spectra = [spectrum_of(found)] if isinstance(found, Trace) else found
    if not all((own.f_hz > 0).any() for own in spectra):
        raise InputError(f"{path}: needs a row at a frequency above zero")
    if qubit_hz is None:
        return spectra
    for own in spectra:
        own.require_carrier(choices)
    return [own.for_qubit(qubit_hz) for own in spectra]


def peaks_of(spectrum: Outside) -> list[tuple[float, float]]:
    """Return the frequency and the rms of the strongest narrow peaks."""
    f_hz, first = np.unique(spectrum.f_hz, return_index=True)
    if len(f_hz) < 30:
        return []
    psd = spectrum.psd[first]
    level = median_filter(psd, max(len(psd) // 100 * 2 + 1, 11), mode="nearest")
    error = (
        0 if spectrum.error is None else (spectrum.error / spectrum.psd.clip(1e-300))[first] * level
    )
    raised = psd > _PEAK * level + _PEAK_ERRORS * error
    widths_hz = (
        np.gradient(f_hz) if spectrum.bands_hz is None else np.diff(spectrum.bands_hz[first])[:, 0]
    )
    which = np.cumsum(raised & ~np.roll(raised, 1)) * raised
    power = (psd - level) * widths_hz
    variances, moments = (np.bincount(which, own)[1:] for own in (power, power * f_hz))
    strongest = np.sort(np.argsort(-variances)[:_MOST_PEAKS])
    return [
        (moments[i] / variances[i], np.sqrt(variances[i])) for i in strongest if variances[i] > 0
    ]


def as_estimate(spectra: Sequence[Outside], rig: Rig) -> Estimate:
    """A table without errors gets errors of zero."""
    points, flags, psds, errors, detail = [], [], [], [], None
    for own in spectra:
        f_hz, bands_hz, psd, error = _bands(own)
        is_whole = own.bands_hz is not None and len(f_hz) == len(own.f_hz)
        stages = own.stages if is_whole and own.stages else [None] * len(f_hz)
        points += [
            Point(own.quantity, stage, f, (low, high))
            for stage, f, (low, high) in zip(stages, f_hz, bands_hz.tolist(), strict=True)
        ]
        raised = own.flags if is_whole and own.flags else [()] * len(f_hz)
        flags += [in_order(names) for names in raised]
        psds.append(psd)
        errors.append(error)
        if own.quantity == "dephasing" and not any(stages) and psd.min() >= 0 and len(f_hz) > 1:
            detail = _detail(own, f_hz, error)
    drive = Drive(rig.source.clock, rig.qubit.pi_time, rig.source.pulse_gap)
    experiment = Experiment(Plan(title=spectra[0].path.name), rig, (), (drive,))
    fit = Fit(points, np.concatenate(psds), np.zeros((len(points), 0)), segments=True)
    covariance = np.diag(np.concatenate(errors) ** 2)
    return Estimate(
        "table", signals_from(experiment, []), fit, covariance, tuple(flags), (), detail
    )


def _bands(own: Outside) -> tuple[Floats, Floats, Floats, Floats]:
    """Return frequencies, bands, the PSD and its errors, for few enough points to work with."""
    error = np.zeros_like(own.psd) if own.error is None else own.error
    if own.bands_hz is not None and len(own.f_hz) <= _MOST_POINTS:
        return own.f_hz, own.bands_hz, own.psd, error
    kept = own.f_hz > 0
    f_hz, which, counts = np.unique(own.f_hz[kept], return_inverse=True, return_counts=True)
    psd = np.bincount(which, own.psd[kept]) / counts
    error = np.sqrt(np.bincount(which, error[kept] ** 2)) / counts
    edges_hz = np.concatenate([f_hz[:1], np.sqrt(f_hz[1:] * f_hz[:-1]), f_hz[-1:] * (1 + 1e-9)])
    if len(f_hz) > _MOST_POINTS:
        starts = np.unique(
            np.searchsorted(f_hz, np.geomspace(f_hz[0], f_hz[-1], _MOST_POINTS)[:-1])
        )
        widths_hz, edges_hz = np.diff(edges_hz), np.append(edges_hz[starts], edges_hz[-1])
        psd = np.add.reduceat(psd * widths_hz, starts) / np.diff(edges_hz)
        error = np.sqrt(np.add.reduceat((error * widths_hz) ** 2, starts)) / np.diff(edges_hz)
        f_hz = np.sqrt(edges_hz[1:] * edges_hz[:-1])
    return f_hz, np.column_stack([edges_hz[:-1], edges_hz[1:]]), psd, error


def _detail(own: Outside, f_hz: Floats, error: Floats) -> Detail | None:
    """Between its rows a table is straight on log axes, which takes many cells to follow."""
    if len(np.unique(f_hz[f_hz > 0])) < len(f_hz):
        return None
    curve, order = Tabulated(file=Table("", own.rows())), np.argsort(f_hz)
    edges_hz = np.geomspace(f_hz.min(), f_hz.max(), 2 * _MOST_POINTS)
    cells_hz = np.sqrt(edges_hz[1:] * edges_hz[:-1])
    psd = np.diff(curve.variance_below(edges_hz)).clip(0) / np.diff(edges_hz)
    hats = [np.interp(np.log(cells_hz), np.log(f_hz[order]), row) for row in np.diag(error[order])]
    return Detail(cells_hz, psd, np.transpose(hats) @ hats)
