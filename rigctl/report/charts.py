"""The chart of a spectrum: its points, over the noise that was injected."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rigctl.analysis.checks.flags import advice_for
from rigctl.analysis.estimate import Estimate, StageEstimate
from rigctl.analysis.estimators import truth
from rigctl.model.chart import CURVE_POINTS, Chart, Line, Mark, Points, Rule, Span
from rigctl.model.kind import Options
from rigctl.model.measurements import controls_in
from rigctl.report.text import NO_POINTS
from sequences.declare import QUANTITIES, Floats, Quantity, si
from sequences.noise.spectrum import Spectrum

_UNITS: dict[Quantity, str] = {"dephasing": "Hz²/Hz", "amplitude": "1/Hz"}
PSD_TITLES = {
    quantity: f"{quantity.capitalize()} PSD ({unit})" for quantity, unit in _UNITS.items()
}
_MOST_TONES = 50
_MOST_STRETCH = 6  # by which upper limits may stretch a linear axis. Higher ones get an arrow
_MOST_EXPECTED = 400  # channels; beyond that, the injected value of each point is slow to find


def psd_chart(quantity: Quantity, marks: Sequence[Mark] = (), **axes: Any) -> Chart:
    return Chart(PSD_TITLES[quantity], marks, psd_of=quantity, x_unit="Hz", **axes)


def truth_marks(spectrum: Spectrum, within: Span, log_x: bool = False) -> list[Mark]:
    f = (np.geomspace if log_x else np.linspace)(*within, 4 * CURVE_POINTS + 1)
    psd = spectrum.psd(f)
    # Every fourth point is enough, except at a narrow line or an edge.
    kept = np.arange(len(f)) % 4 == 0
    kept[1:-1] |= np.abs(np.diff(psd, 2)) > 1e-3 * psd[1:-1]
    curve = [Line(f[kept], psd[kept], "muted", "Injected", filled=True)] if psd.any() else []
    tones = [tone.frequency for tone in spectrum.tones if within[0] <= tone.frequency <= within[1]]
    return [*curve, *(Rule(tone, "muted", "Injected tone") for tone in tones[:_MOST_TONES])]


def spectrum_chart(
    estimate: Estimate, quantity: Quantity, options: Options, name: str = ""
) -> Chart:
    """If there are several stages, each has a colour of its own."""
    stages: dict[int | None, list[int]] = {}
    for index in estimate.of(quantity):
        stages.setdefault(estimate.points[index].stage, []).append(index)
    points: list[Points] = []
    for stage, indices in stages.items():
        if stage and len(stages) > 1:
            points += point_marks(estimate, indices, stage - 1, f"Stage {stage}")
        else:
            which = "" if estimate.estimator == "eigen" else f" ({estimate.estimator})"
            label = name or f"Measured{which}"
            points += point_marks(estimate, indices, QUANTITIES.index(quantity), label)
    if not points:
        return psd_chart(quantity, empty=NO_POINTS)
    # Every control's band counts, so that the axis stands still while the points come in.
    experiment = estimate.experiment
    bands = [m.control.band_hz for m in controls_in(experiment.measurements)]
    edges = np.array([*bands, *estimate.bands_hz])
    low = max(edges.min(), edges[:, 1].min() / 8) if options.log_x else edges.min()
    within, injected = (float(low), float(edges.max())), experiment.injected(quantity)
    marks = [*truth_marks(injected, within, options.log_x), *points]
    scales = {"log_x": options.log_x, "log_y": options.log_y}
    y_span = _height(points, injected, options.log_y)
    return psd_chart(quantity, marks, x_span=within, y_span=y_span, **scales)


def point_marks(
    estimate: Estimate, indices: Sequence[int], colour: int, name: str
) -> Iterator[Points]:
    """Each point has an error bar and its band. One that is consistent with zero is a limit."""
    drawn = np.array(indices, dtype=int)
    f = np.array([point.frequency_hz for point in estimate.points])
    bands = estimate.half_height_hz
    limit, tips = estimate.upper_limit, np.array(_tips(estimate), dtype=object)
    level = np.where(np.isnan(limit), estimate.psd, limit)
    seen, unseen = drawn[np.isnan(limit[drawn])], drawn[~np.isnan(limit[drawn])]
    if len(seen):
        error = estimate.error[seen]
        yield Points(
            f[seen], level[seen], colour, name, error=error, bands=bands[seen], tips=[*tips[seen]]
        )
    if len(unseen):
        label = "Upper limit" if len(seen) else f"{name}: limit"
        marks = Points(f[unseen], level[unseen], colour, label, symbol="t", hollow=True)
        yield replace(marks, bands=bands[unseen], tips=[*tips[unseen]])
    if flagged := [i for i in drawn if estimate.flags[i]]:
        yield Points(f[flagged], level[flagged], "text", "Flagged", symbol="x")


def flag_remarks(estimate: Estimate) -> list[str]:
    return [
        f"✕ {n} flagged {flag}: {advice_for(flag, estimate.estimator)}."
        for flag, n in estimate.flag_counts.items()
    ]


def _tips(estimate: Estimate) -> list[str]:
    spectra = truth.injected(estimate.experiment)
    channels = estimate.signals.channels if isinstance(estimate, StageEstimate) else ()
    known = any(spectra.values()) and len(channels) <= _MOST_EXPECTED
    expected = truth.expected(estimate, spectra) if known else np.zeros(len(estimate.points))
    columns = (estimate.points, estimate.psd, estimate.error, estimate.upper_limit, expected)
    tips = []
    for point, psd, error, limit, true, band, flags in zip(
        *columns, estimate.half_height_hz, estimate.flags, strict=True
    ):
        low, high = (si(edge, "Hz") for edge in band)
        lines = [f"{si(point.frequency_hz, 'Hz')} ({low} to {high})"]
        lines.append(f"{psd:.3g} ± {error:.2g} {_UNITS[point.quantity]}")
        if limit > 0:
            lines.append(f"Consistent with zero: below {limit:.2g}")
        if true:
            lines.append(f"Expected of the injected noise: {true:.3g}")
        lines += [f"Flagged {flag}: {advice_for(flag, estimate.estimator)}" for flag in flags]
        tips.append("\n".join(lines))
    return tips


def _height(points: Sequence[Points], injected: Spectrum, log: bool) -> Span:
    """Every point is in sight, but for an upper limit so vast that it would flatten the rest."""

    def tops(marks: Sequence[Points]) -> Floats:
        return np.concatenate([[], *(m.y + (0 if m.error is None else m.error) for m in marks)])

    every, seen = tops(points), tops([mark for mark in points if mark.error is not None])
    f = np.concatenate([mark.x for mark in points])
    peak = max(every.max(), injected.psd(np.linspace(f.min(), f.max(), CURVE_POINTS)).max())
    if log:
        least = every[every > 0].min(initial=peak)
        return float(least / 4), float(1.5 * min(peak, 30 * every.max()))
    usual = max(3 * np.median(every), 1.5 * seen.max(initial=0))
    top = max(usual, every[every < _MOST_STRETCH * usual].max(initial=0))
    lowest = min(mark.y.min() for mark in points)
    return float(1.1 * min(lowest, 0)), float(1.05 * min(peak, top))
