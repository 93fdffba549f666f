"""A plan's controls in the formats of Open Controls, each with its filters."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement, controls_in
from rigctl.store.files import replacing, write_csv
from sequences.declare import Floats
from sequences.filters import filters

_MOST_FREQUENCIES = 20_000


def write_waveforms(experiment: Experiment, folder: Path, as_json: bool = False) -> list[Path]:
    """Return the waveforms' files. The pi/2 pulses of the tomography are not in them."""
    paths = []
    for name, measurement in {_name(p): p for p in controls_in(experiment.measurements)}.items():
        path = folder / f"{name}.{'json' if as_json else 'csv'}"
        columns, top_rad_s = _segments(measurement)
        if as_json:
            lists: dict[str, Any] = {key: values.tolist() for key, values in columns.items()}
            with replacing(path) as draft:
                draft.write_text(json.dumps(lists | {"maximum_rabi_rate": top_rad_s, "name": name}))
        else:
            top = np.full(len(columns["duration"]), top_rad_s)
            _write_columns(path, dict(sorted((columns | {"maximum_rabi_rate": top}).items())))
        _write_columns(folder / f"{name}-filters.csv", _filters(measurement))
        paths.append(path)
    return paths


def _name(measurement: Measurement) -> str:
    control = measurement.control
    name = f"stage{measurement.stage}-{measurement.control_name}"
    name += f"-{control.centre_hz:.9g}Hz-order{control.order}"
    return f"{name}-{control.variant}" if control.variant else name


def _segments(measurement: Measurement) -> tuple[dict[str, Floats], float]:
    waveform = measurement.control.waveform.merged()
    top_rad_s = float(np.abs(waveform.rabi_rad_s).max()) or 1.0
    columns = {
        "azimuthal_angles": np.angle(waveform.rabi_rad_s + 0.0),
        "detuning": np.zeros(len(waveform.durations_s)),
        "duration": waveform.durations_s,
        "rabi_rates": np.abs(waveform.rabi_rad_s) / top_rad_s,
    }
    return columns, top_rad_s


def _filters(measurement: Measurement) -> dict[str, Floats]:
    control = measurement.control
    top_hz = 3.5 * control.band_hz[1]
    points = min(_MOST_FREQUENCIES, int(8 * top_hz * control.waveform.duration_s) + 2)
    f = np.linspace(0, top_hz, points)
    columns = {"frequency_hz": f}
    for quantity, rows in filters(control.waveform, f).items():
        suffix = "_s2" if quantity == "dephasing" else ""
        columns |= {f"{quantity}_{c}{suffix}": row for c, row in zip("xyz", rows, strict=True)}
    return columns


def _write_columns(path: Path, columns: dict[str, Floats]) -> None:
    rows = zip(*columns.values(), strict=True)
    write_csv(path, columns, (dict(zip(columns, row, strict=True)) for row in rows))
