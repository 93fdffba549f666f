"""How each thing is written in a run file, key by key.

The strings here are the stored format. An attribute may be renamed, but a string may not.
"""

import json
from collections.abc import Mapping

import numpy as np

from rigctl.model.measurements import Measurement
from sequences.control import Control, Drive
from sequences.waveform import Waveform


def measurement_row(measurement: Measurement) -> tuple[str, bytes, bytes]:
    control = measurement.control
    header = {
        "stage": measurement.stage,
        "role": measurement.role,
        "kind": measurement.control_name,
        "shots": measurement.shots,
        "checks": measurement.checks,
        "tone_hz": measurement.tone_hz,
        "weight": measurement.weight,
        "control": {
            "centre_hz": control.centre_hz,
            "band_hz": control.band_hz,
            "senses": control.senses,
            "order": control.order,
            "variant": control.variant,
            "sideband": control.sideband,
            "pulsed": control.pulsed,
            "mixes": control.mixes,
            "flat_top": control.flat_top,
            "tilt_rad": control.tilt_rad,
        },
    }
    if measurement.wait_s:
        header["wait_s"] = measurement.wait_s
    if measurement.carrier_offset_hz:
        header["carrier_offset_hz"] = measurement.carrier_offset_hz
    durations_s = control.waveform.durations_s.astype("<f8").tobytes()
    return json.dumps(header), durations_s, control.waveform.rabi_rad_s.astype("<c16").tobytes()


def measurement_from(text: str, durations: bytes, rabi: bytes) -> Measurement:
    header = json.loads(text)
    control = header["control"]
    return Measurement(
        stage=header["stage"],
        role=header["role"],
        control_name=header["kind"],
        shots=header["shots"],
        checks=header["checks"],
        tone_hz=header["tone_hz"],
        weight=header["weight"],
        wait_s=header.get("wait_s", 0.0),
        carrier_offset_hz=header.get("carrier_offset_hz", 0.0),
        control=Control(
            Waveform(np.frombuffer(durations, "<f8"), np.frombuffer(rabi, "<c16")),
            centre_hz=control["centre_hz"],
            band_hz=tuple(control["band_hz"]),
            senses=control["senses"],
            order=control["order"],
            variant=control["variant"],
            sideband=control["sideband"],
            pulsed=control["pulsed"],
            mixes=control["mixes"],
            flat_top=control["flat_top"],
            tilt_rad=control.get("tilt_rad", 0.0),  # format 1 has none
        ),
    )


def decision_key(name: str) -> str:
    """The prefix keeps a kind's own names clear of the other keys of `meta`."""
    return name if name == "refinement" else f"decision:{name}"


def drive_record(drive: Drive) -> dict[str, float]:
    return {
        "clock_hz": drive.clock_hz,
        "pi_time_s": drive.pi_time_s,
        "pulse_gap_s": drive.pulse_gap_s,
    }


def drive_from(record: Mapping[str, float]) -> Drive:
    return Drive(record["clock_hz"], record["pi_time_s"], record["pulse_gap_s"])
