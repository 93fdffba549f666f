"""Cables, installed options and the lab's own settings: what no driver can put right."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Wiring:
    """The defaults are a rig that is wired as the manual says. None is a missing cable."""

    microwaves_reach_ion: bool = True
    noise_trigger_marker: int | None = 1
    counter_trigger_marker: int | None = 2
    laser_trigger_marker: int | None = 2
    fm_input: str | None = "EXT1"
    fm_channel: int | None = None  # the noise output that feeds it; None is whichever is on
    fm_terminator_ohms: float | None = None
    pmt_channel: int | None = 1
    pmt_pulse_v: float = 2.5  # into 50 ohms
    counter_overloaded: bool = False
    reference: str = "locked"  # or "unlocked", or "internal" when no 10 MHz arrives
    unlocked_loops: int = 0  # other bits of the source's questionable frequency register
    source_model: str = "E8267D"
    source_options: tuple[str, ...] = ("520", "601", "UNT", "UNW", "1E1")
    nests_sequences: bool = True
    foreign_memory: float = 0.0  # the share of waveform memory that holds other people's files
    noise_model: str = "33622A"
    noise_limit_v: float | None = None  # voltage limits that someone set on the front panel
    noise_has_trigger_level: bool = True  # firmware 2.09 lacks the command
    counter_model: str = "53230A"
    addresses_swapped: bool = False  # of the noise source and the counter, when served

    @property
    def unlocked_bits(self) -> int:
        return self.unlocked_loops | (0b10 if self.reference == "unlocked" else 0)


MISWIRINGS: dict[str, Wiring] = {
    "microwave-cable-off": Wiring(microwaves_reach_ion=False),
    "noise-trigger-cable-off": Wiring(noise_trigger_marker=None),
    "counter-trigger-cable-off": Wiring(counter_trigger_marker=None),
    "laser-trigger-cable-off": Wiring(laser_trigger_marker=None),
    "event-cables-swapped": Wiring(
        noise_trigger_marker=2, counter_trigger_marker=1, laser_trigger_marker=1
    ),
    "fm-cable-off": Wiring(fm_input=None),
    "fm-cable-on-ext2": Wiring(fm_input="EXT2"),
    "fm-cable-from-channel-2": Wiring(fm_channel=2),
    "fm-terminated-twice": Wiring(fm_terminator_ohms=50.0),
    "pmt-cable-off": Wiring(pmt_channel=None),
    "pmt-on-channel-2": Wiring(pmt_channel=2),
    "pmt-pulses-too-small": Wiring(pmt_pulse_v=0.4),
    "counter-overloaded": Wiring(counter_overloaded=True),
    "reference-unlocked": Wiring(reference="unlocked"),
    "synthesizer-unlocked": Wiring(unlocked_loops=1),
    "reference-cable-off": Wiring(reference="internal"),
    "no-fm-option": Wiring(source_options=("520", "601", "UNW")),
    "no-baseband-option": Wiring(source_options=("520", "UNT", "UNW")),
    "wrong-source-model": Wiring(source_model="E8257D", source_options=("520", "UNT")),
    "wrong-noise-model": Wiring(noise_model="33522B"),
    "memory-full": Wiring(foreign_memory=1.0),
    "noise-limits-on": Wiring(noise_limit_v=0.01),
    "addresses-swapped": Wiring(addresses_swapped=True),
}


@dataclass(frozen=True)
class Sequencer:
    """The lab's own sequencer triggers the source from the moment that it listens."""

    period_s: float
    triggers: int | None = None  # None runs on until the counter is full
