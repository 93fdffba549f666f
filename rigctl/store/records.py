"""How each thing is written in a run file, key by key.

The keys of these tables are the stored format. An attribute may be renamed, but a key may not.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from rigctl.model.measurements import Measurement
from sequences.control import Control, Drive
from sequences.waveform import Waveform


def _attributes(*keys: str, **renamed: str) -> dict[str, str]:
    """Map each stored key to its attribute, which has the same name unless it is `renamed`."""
    return {key: key for key in keys} | renamed


_MEASUREMENT = _attributes(
    "stage", "role", "shots", "checks", "tone_hz", "weight", kind="control_name"
)
_IF_SET = _attributes("wait_s", "carrier_offset_hz")  # of a measurement
_CONTROL = _attributes(
    "centre_hz", "band_hz", "senses", "order", "variant", "sideband", "pulsed", "mixes", "flat_top"
)
_SINCE_FORMAT_2 = _attributes("tilt_rad")  # of a control
_DRIVE = _attributes("clock_hz", "pi_time_s", "pulse_gap_s")


def _record(value: object, attributes: Mapping[str, str]) -> dict[str, Any]:
    return {key: getattr(value, name) for key, name in attributes.items()}


def _fields(
    record: Mapping[str, Any], required: Mapping[str, str], optional: Mapping[str, str]
) -> dict[str, Any]:
    given = {key: name for key, name in optional.items() if key in record}
    return {name: record[key] for key, name in {**required, **given}.items()}


def measurement_row(measurement: Measurement) -> tuple[str, bytes, bytes]:
    header, control = _record(measurement, _MEASUREMENT), measurement.control
    header |= {key: value for key, value in _record(measurement, _IF_SET).items() if value}
    header["control"] = _record(control, _CONTROL | _SINCE_FORMAT_2)
    durations_s = control.waveform.durations_s.astype("<f8").tobytes()
    return json.dumps(header), durations_s, control.waveform.rabi_rad_s.astype("<c16").tobytes()


def measurement_from(text: str, durations: bytes, rabi: bytes) -> Measurement:
    header = json.loads(text)
    waveform = Waveform(np.frombuffer(durations, "<f8"), np.frombuffer(rabi, "<c16"))
    fields = _fields(header["control"], _CONTROL, _SINCE_FORMAT_2)
    fields["band_hz"] = tuple(fields["band_hz"])
    return Measurement(
        control=Control(waveform, **fields), **_fields(header, _MEASUREMENT, _IF_SET)
    )


def decision_key(name: str) -> str:
    """The prefix keeps a kind's own names clear of the other keys of `meta`."""
    return name if name == "refinement" else f"decision:{name}"


def drive_record(drive: Drive) -> dict[str, float]:
    return _record(drive, _DRIVE)


def drive_from(record: Mapping[str, float]) -> Drive:
    return Drive(**_fields(record, _DRIVE, {}))
