"""The three scans with which a qubit is tuned up. Each fit can become a calibration."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from rigctl.bringup import scan_fits
from rigctl.bringup.scan_fits import ScanFit, ScanPoints
from rigctl.bringup.scans import FitFailed, Result, share_of
from rigctl.compile import tuning
from rigctl.compile.stages import drive_for
from rigctl.errors import InputError, Problem
from rigctl.model.chart import CURVE_POINTS, Chart, Line, Mark, Points
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Kind, Options, Stored, kind_name
from rigctl.model.measurements import Measurement
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.text import Row, rows_text
from sequences.control import Drive
from sequences.declare import Invalid, Param, si

_TITLE = "Share of shots that read bright"
_MOST_POINTS = 400


class _Scan(Kind[ScanFit]):
    tunes = True
    calibration: ClassVar[str]
    swept: ClassVar[str]  # the key
    x_name: ClassVar[str]
    x_unit: ClassVar[str]

    def __post_init__(self) -> None:
        if not 6 <= (count := len(set(getattr(self, self.swept)))) <= _MOST_POINTS:
            raise Invalid(self.swept, f"has {count:,} points, and needs from 6 to {_MOST_POINTS}")

    @abstractmethod
    def pulses(self, rig: Rig, drive: Drive) -> tuning.ByCarrier: ...

    @abstractmethod
    def x_of(self, measurement: Measurement) -> float: ...

    @abstractmethod
    def fit(self, points: ScanPoints, experiment: Experiment) -> ScanFit: ...

    def design(self, plan: Plan, rig: Rig) -> Experiment:
        drive = drive_for(plan, rig)
        try:
            return tuning.tuning_experiment(plan, rig, drive, self.pulses(rig, drive))
        except Invalid as error:
            problem = Problem((kind_name(plan), error.key), str(error))
            raise InputError.of(plan.source, problem) from error

    def analyse(self, stored: Stored, options: Options) -> ScanFit:
        every, taken = stored.experiment.measurements, np.flatnonzero(stored.tally.shots)
        x = np.array([self.x_of(every[i]) for i in taken])
        carrier_hz = np.array([every[i].carrier_offset_hz for i in taken])
        shares = share_of(stored.tally.flips[taken], stored.tally.shots[taken])
        points = ScanPoints(x, carrier_hz, *shares)
        try:
            if len(set(points.carrier_hz)) < len(stored.experiment.drives):
                raise FitFailed("too little has been measured so far")
            return self.fit(points, stored.experiment)
        except FitFailed as failure:
            return ScanFit(points, Result(self.calibration, failure=str(failure)))

    def columns(self, result: ScanFit) -> list[str]:
        return [f"{self.x_name}_{self.x_unit.lower()}", "carrier_offset_hz", "bright", "error"]

    def rows(self, result: ScanFit) -> list[Row]:
        at, names = result.points, self.columns(result)
        table = np.column_stack([at.x, at.carrier_hz, at.bright, at.error])
        order = np.lexsort([at.x, -at.carrier_hz])
        return [dict(zip(names, row, strict=True)) for row in table[order].tolist()]

    def charts(self, result: ScanFit, options: Options) -> list[Chart]:
        at, marks = result.points, list[Mark]()
        for colour, carrier_hz in enumerate(dict.fromkeys(at.carrier_hz.tolist())):
            on_carrier = at.carrier_hz == carrier_hz
            if result.model:
                x = np.linspace(at.x.min(), at.x.max(), CURVE_POINTS)
                marks.append(Line(x, result.model(x, np.full(len(x), carrier_hz)), colour))
            sign = "+" if carrier_hz > 0 else ""
            name = f"Carrier {sign}{si(carrier_hz, 'Hz')}" if carrier_hz else "Measured"
            x, bright, errors = at.x[on_carrier], at.bright[on_carrier], at.error[on_carrier]
            values = zip(x, bright, errors, strict=True)
            tips = [f"{si(x, self.x_unit)}\n{p:.3f} ± {error:.3f}" for x, p, error in values]
            marks.append(Points(x, bright, colour, name, error=errors, tips=tips))
        label, empty = self.x_name.replace("_", " ").capitalize(), "No shots yet."
        y_span = -0.03, 1.03
        return [Chart(_TITLE, marks, x_unit=self.x_unit, x_label=label, y_span=y_span, empty=empty)]

    def remarks(self, result: ScanFit) -> list[str]:
        fit = result.result
        return [f"The fit FAILED: {fit.failure}." if fit.failure else f"Fit: {fit.summary}."]

    def text(self, result: ScanFit) -> str:
        return "\n\n".join([rows_text(self.rows(result)), *self.remarks(result)])

    def document(self, result: ScanFit) -> Row:
        names = ("name", "values", "errors", "summary", "failure")
        return {"rows": self.rows(result), "fit": {n: getattr(result.result, n) for n in names}}


@dataclass(frozen=True, kw_only=True)
class RabiScan(_Scan):
    """Drive the ion at full scale for a range of times, and fit the pi time."""

    times: Annotated[tuple[float, ...], Param("Lengths of the pulse", "s", at_least=0, at_most=0.1)]

    calibration, swept, x_name, x_unit = "pi-time", "times", "pulse_length", "s"

    def pulses(self, rig: Rig, drive: Drive) -> tuning.ByCarrier:
        return tuning.rabi_pulses(self.times, rig, drive)

    def x_of(self, measurement: Measurement) -> float:
        return measurement.control.waveform.duration_s

    def fit(self, points: ScanPoints, experiment: Experiment) -> ScanFit:
        return scan_fits.fit_rabi(points, experiment.rig, experiment.drives[0].pi_time_s)


@dataclass(frozen=True, kw_only=True)
class RamseyScan(_Scan):
    """Take Ramsey fringes on both sides of the qubit, and fit its frequency and T2*."""

    times: Annotated[
        tuple[float, ...], Param("Waits between the two pi/2 pulses", "s", at_least=0, at_most=1)
    ]
    detuning: Annotated[
        float, Param("How far the carrier is put above the qubit, and below it", "Hz", above=0)
    ]

    calibration, swept, x_name, x_unit = "frequency", "times", "wait", "s"

    def pulses(self, rig: Rig, drive: Drive) -> tuning.ByCarrier:
        return tuning.ramsey_pulses(self.times, self.detuning, rig, drive)

    def x_of(self, measurement: Measurement) -> float:
        return float(measurement.control.waveform.durations_s[1:-1].sum())

    def fit(self, points: ScanPoints, experiment: Experiment) -> ScanFit:
        pulse_s = float(experiment.measurements[0].control.waveform.durations_s[0])
        return scan_fits.fit_ramsey(points, experiment.rig, pulse_s)


@dataclass(frozen=True, kw_only=True)
class FrequencyScan(_Scan):
    """Sweep a pi pulse across the resonance, and fit its centre."""

    detunings: Annotated[
        tuple[float, ...], Param("Frequencies of the drive, less the rig's qubit.frequency", "Hz")
    ]
    pi_time: Annotated[
        float | None,
        Param(
            "A longer pulse gives a narrower line; by default, the rig's", "s", above=0, at_most=0.1
        ),
    ] = None

    calibration, swept, x_name, x_unit = "frequency", "detunings", "detuning", "Hz"

    def pulses(self, rig: Rig, drive: Drive) -> tuning.ByCarrier:
        return tuning.sideband_pulses(self.detunings, self.pi_time, rig, drive)

    def x_of(self, measurement: Measurement) -> float:
        return self.detunings[measurement.control.order]

    def fit(self, points: ScanPoints, experiment: Experiment) -> ScanFit:
        pulse_s = experiment.measurements[0].control.waveform.duration_s
        return scan_fits.fit_resonance(points, experiment.rig, pulse_s)
