"""The spectrum of a time trace, in bands that are even on a log scale."""

from collections.abc import Iterator

import numpy as np

from rigctl.analysis.counts import multitaper
from rigctl.errors import InputError
from rigctl.tables.spectra import Outside, carrier_remarks
from rigctl.tables.traces import FEWEST_SAMPLES, Trace
from sequences.declare import Floats

_NW, _TAPERS = 4.0, 5  # which leak under a thousandth of a line's power
_SHORT = 64  # samples. A shorter trace takes narrower tapers
_BAND_RATIO = 1.05
_LONGEST_BRIDGE = 4.5  # steps. A longer gap ends a stretch
_MOST_STRETCHES = 500  # the longest ones count
_RED = 0.5  # the correlation of neighbouring samples, from which a trace is whitened first


def spectrum_of(trace: Trace) -> Outside:
    """A band is the mean over its frequencies, so it holds the whole power of any line in it.

    It is listed at the centre of that power, which for a line is the line's own frequency.
    """
    dt_s, stretches, remarks = _evenly_spaced(trace)
    longest = len(stretches[0])
    nw, count = (_NW, _TAPERS) if longest >= _SHORT else (min(multitaper.NW, longest / 4), 3)
    first = nw if longest >= _SHORT else 0.5  # the mean and the slope spoil the bins below it
    edges = [first]
    while edges[-1] < longest / 2:
        edges.append(max(edges[-1] + (2 * nw if longest >= _SHORT else 1), _BAND_RATIO * edges[-1]))
    edges_hz = np.append(edges[: max(len(edges) - 2, 1)], longest / 2) / (longest * dt_s)

    sums, moments, weights = np.zeros((3, len(edges_hz) - 1))
    for values in stretches:
        step_hz = 1 / (len(values) * dt_s)
        f_hz = np.fft.rfftfreq(len(values), dt_s).astype(float)
        psd = trace.scaling.psd(f_hz, _periodogram(values, dt_s, nw, count))
        independent = multitaper.independent_values(np.diff(edges_hz) / step_hz, nw, count)
        counts = independent * (edges_hz[:-1] >= first * step_hz * (1 - 1e-9))
        weights += counts
        sums += counts * multitaper.band_means(psd, step_hz, edges_hz)
        moments += counts * multitaper.band_means(f_hz * psd, step_hz, edges_hz)
    scaling, psd = trace.scaling, (sums / weights).clip(0)
    centres_hz = np.where(sums > 0, moments / sums.clip(1e-300), 0)
    return Outside(
        trace.path,
        scaling.quantity,
        centres_hz.clip(edges_hz[:-1], edges_hz[1:] * (1 - 1e-6)),
        psd,
        (*trace.account, *remarks, *carrier_remarks(scaling.carrier_hz, bool(scaling.power))),
        scaling.carrier_hz,
        bool(scaling.power),
        psd / np.sqrt(weights),
        np.column_stack([edges_hz[:-1], edges_hz[1:]]),
    )


def _periodogram(values: Floats, dt_s: float, nw: float, count: int) -> Floats:
    """Slow noise would leak over all the rest. So x[n] - a x[n - 1] is taken, and undone after."""
    values = multitaper.detrended(values)
    a = float(values[1:] @ values[:-1] / (values @ values + 1e-300))
    if len(values) < _SHORT or a < _RED:
        return multitaper.periodogram(values, dt_s, nw, count)
    a = min(a, 1 - 1 / len(values))
    whitened = values[1:] - a * values[:-1]
    psd = multitaper.periodogram(np.append(0, whitened - whitened.mean()), dt_s, nw, count)
    return psd / np.abs(1 - a * np.exp(2j * np.pi * np.arange(len(psd)) / len(values))) ** 2


def _evenly_spaced(trace: Trace) -> tuple[float, list[Floats], list[str]]:
    """Return the step, the stretches between long gaps with the longest first, and remarks."""
    times_s, steps_s = trace.times_s, np.diff(trace.times_s)
    # This is the usual step, or the tick of a clock that is coarser than the rate.
    usual_s = np.median(steps_s[steps_s > 0])
    cuts = np.flatnonzero(steps_s > _LONGEST_BRIDGE * usual_s) + 1
    bounds = np.column_stack([np.append(0, cuts), np.append(cuts, len(times_s))])
    bounds = bounds[np.argsort(-np.diff(bounds)[:, 0], kind="stable")][:_MOST_STRETCHES]
    start, stop = bounds[0]
    if stop - start < FEWEST_SAMPLES or times_s[stop - 1] == times_s[start]:
        raise InputError(
            f"{trace.path}: its times are too uneven for a spectrum. Log at a steady rate"
        )
    bounds = bounds[np.diff(bounds)[:, 0] >= min(_SHORT, stop - start)]
    is_coarse, within_s = np.mean(steps_s == 0) > 0.1, steps_s[start : stop - 1]
    whole_steps = len(within_s) if is_coarse else np.rint(within_s / usual_s).clip(1).sum()
    dt_s = float(within_s.sum() / whole_steps)

    def filled() -> Iterator[Floats]:
        for rows in (slice(*pair) for pair in bounds):
            steps = np.rint(np.diff(times_s[rows]) / usual_s).clip(1, 1 if is_coarse else None)
            places = np.append(0, np.cumsum(steps))
            yield np.interp(np.arange(places[-1] + 1), places, trace.values[rows])

    stretches = sorted(filled(), key=len, reverse=True)
    bridged = 1 - np.diff(bounds).sum() / sum(map(len, stretches))
    remarks = []
    if len(cuts):
        remarks.append(f"It has {len(cuts):,} gap(s), so {len(bounds)} stretch(es) are averaged.")
    if bridged > 1e-4:
        remarks.append(
            f"Straight lines bridge the {bridged:.2%} of samples that are missing, "
            "which lowers the top of the spectrum by about as much."
        )
    if len(stretches[0]) < _SHORT:
        remarks.append("With so few samples, the spectrum is very rough.")
    return dt_s, stretches, remarks
