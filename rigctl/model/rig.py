"""A rig: its addresses, wiring, limits, timing and calibration."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from drivers.limits import fm_deviation
from rigctl import examples
from rigctl.errors import InputError, Problem
from rigctl.model.simulation import Simulation
from rigctl.schema.parsing import from_document
from rigctl.text import suggestion
from rigctl.text_files import MOST_TOML_BYTES, parse_toml, read_text, resolve
from rigctl.units import plain
from sequences.declare import Invalid, Param, si

Address = Annotated[str | None, Param("VISA resource, such as TCPIP0::<host>::5025::SOCKET")]
DriverName = Annotated[str, Param("A built-in driver, or one that a lab's package registers")]
DriverOptions = Annotated[dict[str, str], Param("Settings that only this driver knows")]
Leak = Annotated[
    float, Param("Carrier leakage to cancel, as a share of full scale", at_least=-0.1, at_most=0.1)
]
Distortion = Annotated[
    float | None, Param("Second harmonic at full scale, h, to cancel", at_least=-0.02, at_most=0.02)
]


@dataclass(frozen=True, kw_only=True)
class Qubit:
    """This describes the transition, and how fast it can be driven."""

    frequency: Annotated[float, Param("Frequency of the transition", "Hz", above=0)]
    pi_time: Annotated[
        float, Param("Of a full-scale pulse at source.level", "s", at_least=1e-10, at_most=0.1)
    ]
    pi_time_error: Annotated[
        float, Param("Its standard error, which enters the error bars", "s", at_least=0)
    ] = 0.0


@dataclass(frozen=True, kw_only=True)
class Readout:
    """This says how a shot ends."""

    threshold: Annotated[int, Param("This many photons or more read as bright", at_least=1)] = 2
    gate: Annotated[float, Param("How long photons are counted", "s", above=0)] = 1e-3
    dead_time: Annotated[
        float, Param("For detecting, cooling and pumping after a shot", "s", above=0, at_most=5)
    ] = 4e-3
    error: Annotated[
        float,
        Param("Chance of reading the wrong state; for forecasts only", at_least=0, at_most=0.5),
    ] = 0.003
    ion_wait: Annotated[float, Param("How long a run waits for a lost ion", "s", at_least=0)] = (
        12 * 3600.0
    )

    def __post_init__(self) -> None:
        if self.dead_time <= self.gate:
            raise Invalid("dead_time", f"must be longer than the gate of {si(self.gate, 's')}")


@dataclass(frozen=True, kw_only=True)
class SourceSection:
    """This describes the vector signal generator."""

    driver: DriverName = "e8267d"
    address: Address = None
    options: DriverOptions = field(default_factory=dict)
    level: Annotated[float, Param("Output level", "dBm", at_least=-130, at_most=25)]
    clock: Annotated[float, Param("The slowest sample clock to use", "Hz", at_least=1)] = 1e6
    max_clock: Annotated[float, Param("The fastest it has", "Hz", above=0, at_most=1e11)] = 100e6
    memory: Annotated[
        int, Param("Samples of waveform memory", at_least=1000, at_most=70_000_000)
    ] = 8_377_088
    pulse_gap: Annotated[
        float,
        Param("Least time between pulses; RF is unblanked for half", "s", at_least=0, at_most=1e-3),
    ] = 2e-6
    marker_lag: Annotated[
        int, Param("Samples by which markers trail the waveform", at_least=0, at_most=50)
    ] = 2
    trigger: Annotated[
        Literal["internal", "external"], Param("external: the lab's sequencer starts each shot")
    ] = "internal"
    leak_i: Leak = 0.0
    leak_q: Leak = 0.0
    distortion_i: Distortion = None
    distortion_q: Distortion = None
    compression: Annotated[
        float | None,
        Param("Compression at full scale to undo; none by default", at_least=-0.2, at_most=0.2),
    ] = None


@dataclass(frozen=True, kw_only=True)
class NoiseSection:
    """This describes the noise generator, and the FM input that it feeds."""

    driver: DriverName = "33600a"
    address: Address = None
    options: DriverOptions = field(default_factory=dict)
    channel: Annotated[int, Param("Its output channel", at_least=1, at_most=2)] = 1
    memory: Annotated[int, Param("Samples of waveform memory", at_least=1000)] = 4_000_000
    deviation: Annotated[
        float, Param("FM deviation for 1 V, the most that may be applied", "Hz", at_least=1)
    ] = 10e3
    impedance: Annotated[float, Param("Of the FM input", "ohm", above=0)] = 50.0
    bandwidth: Annotated[float, Param("Up to which the FM input is flat", "Hz", above=0)] = 100e3
    gain: Annotated[
        float, Param("Real over nominal deviation, with its sign", at_least=-10, at_most=10)
    ] = 1.0
    offset: Annotated[float, Param("How far FM moves the carrier at 0 V", "Hz")] = 0.0
    delay: Annotated[
        float, Param("From the trigger to the noise", "s", at_least=0, at_most=1e-3)
    ] = 0.0

    def __post_init__(self) -> None:
        if abs(self.gain) < 0.05:
            raise Invalid("gain", "must be at least 0.05 in size")
        if (nearest := fm_deviation(self.deviation)) != self.deviation:
            raise Invalid("deviation", f"has four digits, in whole hertz: write {nearest:g} Hz")


@dataclass(frozen=True, kw_only=True)
class CounterSection:
    """This describes the photon counter."""

    driver: DriverName = "53200a"
    address: Address = None
    options: DriverOptions = field(default_factory=dict)
    level: Annotated[float, Param("Threshold for the photomultiplier's pulses", "V")] = 1.0
    impedance: Annotated[float, Param("Of its input", "ohm", above=0)] = 50.0


@dataclass(frozen=True, kw_only=True)
class LinkSection:
    """This says how the instruments are reached."""

    visa: Annotated[str, Param('"@py" for pyvisa-py, "" for a vendor\'s VISA, or its path')] = "@py"
    timeout: Annotated[float, Param("For one reply", "s", at_least=0.01, at_most=600)] = 5.0
    slow_timeout: Annotated[
        float | None,
        Param(
            "For storing or arming a sequence, zeroing FM, a power search; by default 12 timeouts",
            "s",
            at_least=0.01,
            at_most=7200,
        ),
    ] = None
    attempts: Annotated[int, Param("Tries at one block", at_least=1, at_most=100)] = 6


@dataclass(frozen=True, kw_only=True)
class Rig:
    """A rig is where a plan runs."""

    name: Annotated[str, Param("Shown in the window and recorded in runs")] = ""
    emulated: Annotated[bool, Param("Its addresses lead to `rigctl emulate`")] = False
    calibrations: Annotated[
        str | None, Param("File of its calibration history; by default, beside the rig file")
    ] = None
    calibrations_last: Annotated[
        float, Param("A run warns of calibrations older than this", "s", above=0)
    ] = 86400.0
    qubit: Annotated[Qubit, Param("The transition")]
    readout: Annotated[Readout, Param("How a shot ends")] = Readout()
    source: Annotated[SourceSection, Param("The vector signal generator")]
    noise: Annotated[NoiseSection, Param("The noise generator and the FM input")] = NoiseSection()
    counter: Annotated[CounterSection, Param("The photon counter")] = CounterSection()
    link: Annotated[LinkSection, Param("How the instruments are reached")] = LinkSection()
    simulation: Annotated[Simulation | None, Param("The simulated ion")] = None

    def __post_init__(self) -> None:
        addresses = (self.source.address, self.counter.address, self.noise.address)
        if not self.simulation or any(addresses):
            for role, address in zip(("source", "counter"), addresses, strict=False):
                if not address:
                    raise Invalid(role, 'needs an address. To simulate, give none and base = "sim"')

    @property
    def in_process(self) -> bool:
        return not self.source.address

    @property
    def simulated(self) -> bool:
        return self.in_process or self.emulated

    @property
    def label(self) -> str:
        return f"{self.name}, simulated" if self.simulated else self.name


_REACHING_KEYS = {
    "source": ("driver", "address", "options"),
    "noise": ("driver", "address", "options", "channel"),
    "counter": ("driver", "address", "options"),
    "link": ("visa",),
}
RigLike = Rig | Mapping[str, Any] | str | os.PathLike[str]


def load_rig(rig: RigLike) -> Rig:
    """Load a rig by its built-in name, from a TOML file, or from a mapping with the same keys."""
    if isinstance(rig, Rig):
        return rig
    if isinstance(rig, Mapping):
        return _build(plain(rig), "rig", Path())
    if rig in examples.BUILT_IN_RIGS:
        return _build({"base": rig}, str(rig), Path())
    path = Path(rig).expanduser()
    if not path.suffix and not path.exists():
        known = suggestion(rig, examples.BUILT_IN_RIGS)
        raise InputError(f"{rig}: neither a file nor a built-in rig. {known}")
    document = parse_toml(read_text(path, MOST_TOML_BYTES), str(path))
    history = f"{path.stem}.calibrations.jsonl"
    return _build({"name": path.stem, "calibrations": history} | document, str(path), path.parent)


def load_addresses(rig: RigLike) -> Rig:
    """Load a rig whose other keys may be wrong, since a typo must not keep its outputs on."""
    try:
        return load_rig(rig)
    except InputError:
        if not isinstance(rig, str | os.PathLike) or not (rig := Path(rig).expanduser()).is_file():
            raise
        whole = parse_toml(read_text(Path(rig), MOST_TOML_BYTES), str(rig))
    kept: dict[str, Any] = {"qubit": {"frequency": "1 GHz", "pi_time": "1 us"}}
    for name, keys in _REACHING_KEYS.items():
        section = whole[name] if isinstance(whole.get(name), dict) else {}
        kept[name] = {key: section[key] for key in keys if key in section}
    kept["source"]["level"] = "-130 dBm"
    return _build({"name": Path(rig).stem} | kept, str(rig), Path())


def _build(document: Mapping[str, Any], source: str, folder: Path) -> Rig:
    rig = from_document(Rig, _on_base(document, source), source, folder)
    if rig.calibrations is None:
        return rig
    return replace(rig, calibrations=str(resolve(rig.calibrations, folder).absolute()))


def _on_base(document: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Return the document laid over its base, key by key."""
    overrides = dict(document)
    if (base := overrides.pop("base", None)) is None:
        return overrides
    if base not in examples.BUILT_IN_RIGS:
        known = suggestion(base, examples.BUILT_IN_RIGS)
        raise InputError.of(source, Problem(("base",), f"no built-in rig. {known}", f'"{base}"'))
    merged = _on_base(parse_toml(examples.text(base), base), base)
    for key, value in overrides.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | dict(value) if both_tables else value
    return merged
