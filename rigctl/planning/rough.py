"""A rough idea of the spectrum, to design a plan against."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.estimators.spectra import spectra_of
from rigctl.analysis.meaning.outside import as_estimate, read_outside
from rigctl.analysis.meaning.profile import profile_of
from rigctl.errors import InputError
from rigctl.model.kind import Options
from rigctl.model.plan import NoiseLists, Plan
from rigctl.model.rig import load_rig
from rigctl.schema.parsing import from_document
from rigctl.store.format import is_run
from rigctl.store.reader import RunFile
from rigctl.tables.columns import Choices
from rigctl.tables.spectra import Outside
from rigctl.text_files import MOST_TOML_BYTES, parse_toml, read_text
from sequences.declare import Floats, Table
from sequences.noise.shapes import Tabulated, Tone, White

_EARLIER = "an earlier run"
_AS_IT_SAYS = Choices()


def flat(level: float, top_hz: float) -> NoiseLists:
    """Return white dephasing noise, in Hz^2/Hz, to well above the band that ends at `top_hz`."""
    return NoiseLists(dephasing=(White(height=level, low=0, high=1.5 * top_hz),))


def following(rough: NoiseLists, top_hz: float, new_top_hz: float) -> NoiseLists:
    """Return the rough spectrum for another band. Only `flat` depends on the band."""
    level = getattr(next(iter(rough.dephasing), None), "height", 0)
    return flat(level, new_top_hz) if rough == flat(level, top_hz) else rough


def rough_spectrum(
    path: Path,
    plan_class: type[Plan],
    choices: Choices = _AS_IT_SAYS,
    qubit_hz: float | None = None,
    on_table: Callable[[list[Outside]], object] = lambda spectra: None,
) -> NoiseLists:
    """Read it from an earlier run, a plan's or a rig's noise, or a table."""
    if is_run(path):
        return _from_estimate(spectra_of(RunFile(path, plan_class), Options("eigen")), path)
    if path.suffix.lower() != ".toml":
        on_table(spectra := read_outside(path, choices, qubit_hz))
        if any(spectra[0].stages):  # it is a run's own table
            return _from_estimate(as_estimate(spectra, load_rig("sim")), path, least_sigmas=0)
        document: dict[str, Any] = {
            spectrum.quantity: [
                {"shape": "table", "file": {"name": path.name, "rows": spectrum.rows()}}
            ]
            for spectrum in spectra
        }
    else:
        whole = parse_toml(read_text(path, MOST_TOML_BYTES), str(path))
        section = whole.get("inject") or whole.get("simulation") or whole
        lists = section if isinstance(section, dict) else {}
        document = {key: lists[key] for key in ("dephasing", "amplitude") if key in lists}
    if not document:
        raise InputError(f"{path}: holds no [[dephasing]] or [[amplitude]] shapes")
    return from_document(NoiseLists, document, str(path), path.parent)


def measured_span_hz(rough: NoiseLists) -> tuple[float, float] | None:
    """Return its first and last measured frequency, if it comes from a run."""
    for shape in rough.dephasing:
        if isinstance(shape, Tabulated) and shape.file.name == _EARLIER:
            return shape.file.rows[1][0], shape.file.rows[-2][0]
    return None


def _from_estimate(result: Estimate, path: Path, least_sigmas: float = 3) -> NoiseLists:
    """Points that are lost in their errors count at the size of the error.

    Flagged points count too: a rough value is better than a hole. Amplitude noise counts where it
    is `least_sigmas` errors above zero.
    """
    if not result.of("dephasing"):
        raise InputError(f"{path}: has no estimate of the dephasing spectrum")
    known = profile_of(result, result.of("dephasing"))
    level = np.maximum(known.psd, np.sqrt(np.diag(known.covariance)))
    tones = (Tone(frequency=line.frequency_hz, rms=line.rms_hz) for line in result.lines)
    lists = NoiseLists(dephasing=(_table(known.f_hz, level, known.span_hz[1]), *tones))
    if result.of("amplitude"):
        known = profile_of(result, result.of("amplitude"))
        is_clear = known.psd > least_sigmas * np.sqrt(np.diag(known.covariance))
        clear = np.where(is_clear, known.psd, 0)
        if clear.any():
            lists = replace(lists, amplitude=(_table(known.f_hz, clear, known.span_hz[1]),))
    return lists


def _table(f_hz: Floats, psd: Floats, top_hz: float) -> Tabulated:
    """The table is flat beyond the first and the last point."""
    lowest_hz = min(1e-4 * top_hz, f_hz[0] / 2 or np.inf)
    rows = [(lowest_hz, psd[0]), *zip(f_hz, psd, strict=True), (1.5 * top_hz, psd[-1])]
    return Tabulated(file=Table(_EARLIER, tuple((float(f), float(s)) for f, s in rows)))
