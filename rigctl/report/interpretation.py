"""Comparisons, models and converted spectra, as text and as figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.interpretation.comparison import Method
from rigctl.analysis.interpretation.power_law import Model
from rigctl.analysis.interpretation.predictions import Prediction
from rigctl.report import figures
from rigctl.text import frequency_unit, printable, table
from sequences.declare import PSD, RMS, UNITS, Quantity, si


def comparison_text(methods: Sequence[Method]) -> str:
    header = ("method", "scanned", "can reach", "resolution", "leakage", "rms error", "error bars")
    rows = [
        (
            m.name,
            " to ".join(si(f, "Hz") for f in m.range_hz),
            si(m.reach_hz, "Hz"),
            si(m.resolution_hz, "Hz"),
            f"{m.leakage:.2%}",
            *(None if np.isnan(value) else f"{value:.0%}" for value in (m.error, m.error_bar)),
        )
        for m in methods
    ]
    return (
        f"{table(header, rows)}\n\nLeakage is the share of a typical filter outside its band. The "
        "errors are relative to the rms of the injected PSD."
    )


def comparison_figure(methods: Sequence[Method], title: str) -> Figure:
    figure, panels = figures.new_figure(title, len(methods), sharex=True, sharey=True)
    top_hz = 1.02 * max(method.range_hz[1] for method in methods)
    scale, unit = frequency_unit(top_hz)
    for style, (panel, method) in enumerate(zip(panels, methods, strict=True)):
        result = method.estimate
        figures.draw_truth(
            panel, result.signals.experiment.injected("dephasing"), (0, top_hz), scale
        )
        figures.draw_points(panel, result, result.of("dephasing"), scale, style, method.name)
        if method.reach_hz < top_hz:
            panel.axvline(
                method.reach_hz / scale,
                color="black",
                ls="--",
                lw=0.8,
                ymax=0.84,
                label="Its limit",
            )
        panel.set_ylabel(figures.LABELS["dephasing"], fontsize=9)
        figures.legend(panel, loc="upper center", ncols=5)
    panels[-1].set(xlabel=f"Frequency ({unit})", xlim=(0, top_hz / scale))
    panels[-1].set_ylim(0, 1.15 * panels[-1].get_ylim()[1])
    figures.add_remarks(figure, [method.estimate for method in methods])
    return figure


def predictions_text(answers: Sequence[Prediction]) -> str:
    def shown(prediction: Prediction) -> tuple[str, ...]:
        name, answer = printable(prediction.name), prediction.answer
        share = f"{answer.unmeasured:.0%}"
        if np.isnan(answer.value):
            return name, "no decay seen", "", share
        if not prediction.unit and answer.value < 2 * answer.error:
            return name, f"< {max(answer.value, 0) + 2 * answer.error:.2g}", "", share
        value, error = float(f"{answer.value:.3g}"), float(f"{answer.error:.2g}")
        return name, si(value, prediction.unit), si(error, prediction.unit), share

    return (
        f"{table(('', 'value', 'error', 'unmeasured'), map(shown, answers))}\n\n"
        "Unmeasured is the share of the noise behind an answer that lies outside the run's bands.\n"
        "There the spectrum is taken to stay at its nearest point, which the error does not cover."
    )


def model_text(model: Model, quantity: Quantity) -> str:
    units = UNITS[quantity]
    height, exponent = model.height, model.exponent
    lines = [
        f"Power law: ({height.value:.3g} +- {height.error:.2g}) {units[PSD]} at "
        f"{si(model.at_hz, 'Hz')}, exponent {exponent.value:.2f} +- {exponent.error:.2f}"
    ]
    for line in model.lines:
        parts = ((line.centre_hz, "Hz"), (line.sigma_hz, "Hz"), (line.rms, units[RMS]))
        texts = (f"{si(v.value, unit)} +- {si(float(f'{v.error:.2g}'), unit)}" for v, unit in parts)
        lines.append("Line at {}: sigma {}, rms {}".format(*texts))
    span = " to ".join(si(f, "Hz") for f in model.span_hz)
    lines.append(f"Chi-squared {model.chi_squared:.1f} for {model.freedom} degrees of freedom.")
    return "\n".join([*lines, f"It rests on {span} alone, and says nothing of other frequencies."])


def model_figure(model: Model, estimate: Estimate, quantity: Quantity, title: str) -> Figure:
    figure, (panel,) = figures.new_figure(title, 1)
    figure.set_figheight(4)
    scale, unit = frequency_unit(model.span_hz[1])
    own = estimate.of(quantity)
    lowest = min(p.frequency_hz for p in estimate.points if p.band_hz[0] > 0)
    f = np.linspace((model.span_hz[0] + lowest) / 2, model.span_hz[1], 3000)
    panel.plot(f / scale, model.psd(f), color="black", lw=1, label="Power law with lines")
    figures.draw_points(panel, estimate, own, scale, 0, "Measured")
    panel.set(xlabel=f"Frequency ({unit})", ylabel=figures.LABELS[quantity], ylim=(0, None))
    figures.legend(panel)
    figures.add_remarks(figure, [estimate])
    return figure


def converted_text(rows: Sequence[dict[str, Any]]) -> str:
    cells = [
        (
            si(row["frequency_hz"], "Hz"),
            "< " * row["upper_limit"] + f"{row['value']:.4g}",
            None if row["upper_limit"] else f"{row['error']:.2g}",
            row["flags"],
        )
        for row in rows
    ]
    return table(("frequency", rows[0]["unit"], "error", "flags"), cells)


def converted_figure(rows: Sequence[dict[str, Any]], label: str, title: str) -> Figure:
    figure, (panel,) = figures.new_figure(title, 1)
    figure.set_figheight(4)
    f, value, error = (
        np.array([row[k] for row in rows]) for k in ("frequency_hz", "value", "error")
    )
    limit, flagged = (np.array([bool(row[k]) for row in rows]) for k in ("upper_limit", "flags"))
    colour = figures.COLOURS[0]
    panel.errorbar(f[~limit], value[~limit], error[~limit], fmt="o", color=colour, label="Measured")
    if limit.any():
        panel.plot(f[limit], value[limit], "v", color=colour, mfc="white", label="Upper limit")
    if flagged.any():
        panel.plot(f[flagged], value[flagged], "x", color="black", ms=9, label="Flagged")
    panel.set(xlabel="Frequency (Hz)", ylabel=f"{label} ({rows[0]['unit']})")
    panel.set_xscale("log" if f.min() > 0 else "linear")
    figures.legend(panel)
    return figure
