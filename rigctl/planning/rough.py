"""A rough idea of the spectrum, to design a plan against."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rigctl.analysis.profile import profile_of
from rigctl.analysis.spectra import spectra_of
from rigctl.errors import InputError
from rigctl.inputs.schema import from_document
from rigctl.inputs.text import MOST_TOML_BYTES, parse_toml, read_text
from rigctl.model.kind import Options
from rigctl.model.plan import NoiseLists, Plan
from rigctl.store.format import is_database
from rigctl.store.reader import RunFile
from sequences.declare import Floats, Table
from sequences.noise.shapes import Tabulated, White

_EARLIER = "an earlier run"


def flat(level: float, top_hz: float) -> NoiseLists:
    """Return white dephasing noise, in Hz^2/Hz, to well above the band that ends at `top_hz`."""
    return NoiseLists(dephasing=(White(height=level, low=0, high=1.5 * top_hz),))


def rough_spectrum(path: Path, plan_class: type[Plan]) -> NoiseLists:
    """Read it from an earlier run, a plan's or a rig's noise, or a table of the PSD."""
    if is_database(path):
        return _from_run(RunFile(path, plan_class))
    if path.suffix.lower() != ".toml":
        document = {"dephasing": [{"shape": "table", "file": path.name}]}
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


def _from_run(run: RunFile) -> NoiseLists:
    """Points that are lost in their errors count at the size of the error.

    Flagged points count too: a rough value is better than a hole.
    """
    result = spectra_of(run, Options("eigen"))
    if not result.of("dephasing"):
        raise InputError(f"{run.path}: has no estimate of the dephasing spectrum")
    known = profile_of(result, result.of("dephasing"))
    level = np.maximum(known.psd, np.sqrt(np.diag(known.covariance)))
    lists = NoiseLists(dephasing=(_table(known.f_hz, level, known.span_hz[1]),))
    if result.of("amplitude"):
        known = profile_of(result, result.of("amplitude"))
        clear = np.where(known.psd > 3 * np.sqrt(np.diag(known.covariance)), known.psd, 0)
        if clear.any():
            lists = replace(lists, amplitude=(_table(known.f_hz, clear, known.span_hz[1]),))
    return lists


def _table(f_hz: Floats, psd: Floats, top_hz: float) -> Tabulated:
    """The table is flat beyond the first and the last point."""
    rows = [(1e-4 * top_hz, psd[0]), *zip(f_hz, psd, strict=True), (1.5 * top_hz, psd[-1])]
    return Tabulated(file=Table(_EARLIER, tuple((float(f), float(s)) for f, s in rows)))
