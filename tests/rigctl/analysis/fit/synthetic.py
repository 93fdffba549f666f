"""Readings with known filters, whose values are worked out here without the package's tables."""

import numpy as np
from scipy.special import j0, ndtr

from rigctl.analysis.filters import Filters
from rigctl.analysis.fit.continuum import smooth_curves
from rigctl.analysis.fit.spectrum_fit import fit
from rigctl.analysis.readings.curves import imported_points
from rigctl.analysis.readings.readings import Law, Readings
from sequences.declare import Table

TONE_LAWS = {
    Law.PULSES: lambda s: j0(np.sqrt(8 * s)),
    Law.LOCK: lambda s: np.cos(2 * np.sqrt(s)),
    Law.SWEPT_LOCK: lambda s: 2 * np.exp(-s) - 1,
}


def bands_of(edges_hz):
    return np.column_stack([edges_hz[:-1], edges_hz[1:]])


def means(psd, bands_hz):
    f_hz = bands_hz[:, :1] + np.diff(bands_hz) * (np.arange(400) + 0.5) / 400
    return psd(f_hz).mean(axis=1)


def line_means(bands_hz, f_hz, rms_hz, sigma_hz=1e-9):
    return rms_hz**2 * (np.diff(ndtr((bands_hz - f_hz) / sigma_hz)) / np.diff(bands_hz))[:, 0]


def boxes(bands_hz, values, errors, law=Law.LINEAR, gain=1.0, method="boxes", **more):
    """Each reading's signal is `gain` times the mean PSD in its band."""
    plain, ones = Filters.boxes(bands_hz), np.ones(len(bands_hz))
    filters = Filters(plain.tables, plain.which, ones, gain * ones, bands_hz, plain.lobes_hz)
    laws = np.full(len(bands_hz), law)
    return Readings(method, filters, laws, values, (errors * ones) ** 2, **more)


def train_signal(pulses, duration_s, f_hz):
    """The signal of instant CPMG pulses from a unit of variance at each frequency."""
    times_s = np.r_[0, (np.arange(pulses) + 0.5) / max(pulses, 1), 1] * duration_s
    omega = 2j * np.pi * np.atleast_1d(f_hz)[:, None]
    sums = np.diff(np.exp(omega * times_s)) / omega @ (-1.0) ** np.arange(pulses + 1)
    return np.pi**2 * np.abs(sums) ** 2


def train_points(trains, coherence, error):
    """`trains` has a number of pulses and a duration for each point."""
    rows = tuple((t, n, c, error, 0.0) for (n, t), c in zip(trains, coherence, strict=True))
    return imported_points(Table("", rows))


def fitted(readings, edges_hz, known=()):
    found = fit(readings, smooth_curves(readings, np.array(edges_hz, dtype=float)), known)
    return found, found.estimate(None)
