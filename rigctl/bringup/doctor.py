"""Checking a rig step by step. A failure names the cable or the setting to look at."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from drivers.errors import InstrumentError, Miscount
from drivers.link import transcript_of
from drivers.probing import finding
from drivers.roles import Finding, Probeable
from rigctl.bringup.manual import with_cooling_gate
from rigctl.bringup.ramsey import fm_response
from rigctl.bringup.scans import FitFailed, Result, count_photons
from rigctl.bringup.threshold import brightest_pulse
from rigctl.errors import OutputsUnconfirmed, RigError
from rigctl.model.calibrations import (
    NEVER_CALIBRATED,
    calibrated,
    never_calibrated,
    staleness,
    with_values,
)
from rigctl.model.rig import Rig
from rigctl.model.roles import RoleName, roles_of
from rigctl.station.connect import Opener
from rigctl.station.requests import Requests
from rigctl.station.station import Station, open_station
from rigctl.text import printable
from sequences.waveform import Waveform

_DARK = [Waveform.of([], [])]


@dataclass
class Examination:
    findings: list[Finding] = field(default_factory=list)
    transcript: str = ""  # every SCPI message, to send with a report of a problem
    warnings: list[str] = field(default_factory=list)  # of calibrations that are old or missing

    @property
    def ok(self) -> bool:
        return all(result.ok for result in self.findings)

    def report(self) -> str:
        return "\n".join([*map(finding_text, self.findings), "", self.transcript])


def finding_text(result: Finding) -> str:
    line = printable(f"{'ok  ' if result.ok else 'FAIL'}  {result.name}: {result.detail}")
    return f"{line}\n      {result.advice}" if result.advice else line


def examine(
    rig: Rig,
    opener: Opener,
    *,
    outputs: bool = False,
    requests: Requests | None = None,
    on_finding: Callable[[Finding], object] = lambda result: None,
) -> Examination:
    """Only with `outputs` does it turn anything on, to check the cables through the ion."""
    examination, opened = Examination(), []

    def recording(role: RoleName) -> object:
        opened.append((role, opener(role)))
        return opened[-1][1]

    def note(findings: Iterator[Finding]) -> None:
        for result in findings:
            examination.findings.append(result)
            on_finding(result)

    rig, used = calibrated(rig)
    examination.warnings = [NEVER_CALIBRATED] * never_calibrated(rig, used) + staleness(rig, used)
    rig = replace(rig, link=replace(rig.link, attempts=1))  # a missing cable will not mend
    with open_station(rig, recording, requests) as station:
        note(_instruments(station))
        if outputs and examination.ok:
            note(_cables(station))
    examination.transcript = "".join(f"== {role}\n{transcript_of(link)}" for role, link in opened)
    return examination


def _instruments(station: Station) -> Iterator[Finding]:
    for role in roles_of(station.rig):
        try:
            instrument = station.link(role)
            if isinstance(instrument, Probeable):
                findings = instrument.probe()
            else:
                identity = instrument.identify()
                findings = [Finding("link", True, f"{identity.model}, serial {identity.serial}")]
        except InstrumentError as error:
            advice = f"Check {role}.driver, {role}.address and {role}.options in the rig file."
            findings = [Finding("link", False, str(error), advice)]
        for result in findings:
            if result.name != "FM option" or "noise" in roles_of(station.rig):
                yield replace(result, name=f"{role}: {result.name}")


def _cables(station: Station) -> Iterator[Finding]:
    """Each check relies on those before it, so the first failure ends them."""
    checks = [_gate, _light, _microwaves]
    if "noise" in roles_of(station.rig):
        checks.append(_fm_path)
    try:
        station.prepare()
        for check in checks:
            yield (result := check(station))
            if not result.ok:
                return
    except OutputsUnconfirmed:
        raise
    except RigError as error:
        # The station raises this from the link's error, and the link from the socket's.
        slow = error.__cause__ and isinstance(error.__cause__.__cause__, TimeoutError)
        advice = f"{'Raise that limit' if slow else 'Check that setting'} in the rig file."
        yield Finding("time limit" if slow else "settings", False, str(error), advice)


def _readings_arrive(station: Station, noisy: bool) -> str:
    """Return what went wrong, or an empty string if the readings arrive."""
    try:
        count_photons(station, _DARK, 20, np.ones(8) if noisy else None)
    except RigError as error:
        if not isinstance(error.__cause__, Miscount):
            raise
        return str(error.__cause__)
    return ""


def _gate(station: Station) -> Finding:
    if not (failure := _readings_arrive(station, noisy=False)):
        return Finding("gate", True, "the counter takes one reading for each shot")
    advice = "Check the cable from the source's EVENT 2 to the counter's Trig In."
    if station.rig.source.trigger == "external":
        advice += " Check that your sequencer triggers the source's PATTERN TRIG IN."
    if "noise" in roles_of(station.rig) and not _readings_arrive(station, noisy=True):
        advice = "The counter hears EVENT 1. The cables on EVENT 1 and EVENT 2 are swapped."
    return Finding("gate", False, failure, advice)


def _mean_photons(station: Station, changes: dict[str, float]) -> float:
    rig = station.rig
    station.rig = with_values(rig, changes)
    try:
        return float(count_photons(station, _DARK, 200).mean())
    finally:
        station.rig = rig


def _light(station: Station) -> Finding:
    rig = station.rig
    long = {"readout.gate": with_cooling_gate(rig).readout.gate}
    seen = _mean_photons(station, long)
    detail = f"{seen:.2f} photons in a laser cycle"
    if seen >= 2 or brightest_pulse(station)[1].mean() >= 1:
        return Finding("light", True, detail)
    if seen > 0:
        advice = (
            "The photomultiplier counts, but the ion does not glow. Check the cable from EVENT 2 "
            "to the trigger of the laser cycle, the lasers, and that there is an ion."
        )
    elif _mean_photons(station, long | {"counter.level": rig.counter.level / 5}) > 0:
        advice = "The photomultiplier's pulses are smaller than counter.level. Lower it."
    else:
        advice = "Check the photomultiplier's power, and its cable to the counter's channel 1."
    return Finding("light", False, detail, advice)


def _microwaves(station: Station) -> Finding:
    photons = brightest_pulse(station)[1]
    share = np.mean(photons >= station.rig.readout.threshold, axis=1).max()
    advice = (
        "Check the microwave cable from RF OUT, the amplifier and the horn; then source.level, "
        "qubit.frequency and qubit.pi_time."
    )
    return finding("microwaves", share > 0.5, f"a pulse makes {share:.0%} of shots bright", advice)


def _fm_path(station: Station) -> Finding:
    rig = station.rig
    try:
        gain = fm_response(station, Result("fm-gain"))[0] * rig.noise.gain
    except FitFailed as failure:
        return Finding("FM path", False, str(failure), "Run rigctl calibrate, then try again.")
    detail, size = f"the ion feels {gain:+.3f} of the nominal deviation", abs(gain)
    if size < 0.1:
        # The other channel may serve another experiment, so it is never switched on to find out.
        advice = (
            f"Check the FM cable from channel {rig.noise.channel} of the noise generator "
            "(noise.channel) to the source's EXT 1, not EXT 2, and the trigger cable from EVENT 1 "
            "to the noise generator's Ext Trig."
        )
    elif size < 0.78:
        advice = "The FM cable is terminated twice or attenuated. Remove the extra load at EXT 1."
    elif size > 1.3:
        advice = "EXT 1 loads the FM cable less than noise.impedance says. Check that setting."
    else:
        return Finding("FM path", True, detail)
    # A lab that has calibrated such a gain means to have it.
    return finding("FM path", abs(gain / rig.noise.gain - 1) < 0.1, detail, advice)
