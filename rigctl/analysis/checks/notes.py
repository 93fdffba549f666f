"""What a run could not check, in sentences."""

from collections.abc import Iterator, Sequence

from rigctl.analysis.counts.moments import Moments
from rigctl.model.measurements import Measurement, controls_in


def notes_on(groups: Sequence[Moments], corrected: bool) -> tuple[str, ...]:
    """Stages that have the same note share it."""
    stages: dict[str, list[str]] = {}
    short_locks = any(
        m.role == "weak" and m.control.needs.hides_bursts for g in groups for m in g.index_of
    )
    for group in groups:
        if controls := controls_in(list(group.index_of)):
            for note in _notes(group, controls, corrected, short_locks):
                stages.setdefault(note, []).append(str(controls[0].stage))
    return tuple(
        f"{'Stages' if numbers[1:] else 'Stage'} {', '.join(numbers)}: {note}."
        for note, numbers in stages.items()
    )


def _notes(
    group: Moments, controls: list[Measurement], corrected: bool, short_locks: bool
) -> Iterator[str]:
    """The short locks of any stage check the locks of all."""
    first, roles = controls[0], {measurement.role for measurement in group.index_of}
    control, needs = first.control, first.control.needs
    if first.checks:
        spans = [m.control.band_hz for m in group.index_of if m.role == "chirp"]
        if all(any(a <= m.control.frequency_hz <= b for a, b in spans) for m in controls):
            how = "a strong chirp flags the points where it is not"
        elif len(group.index_of[first]) == 3:
            how = "only a few x and y shots check that, and they miss all but a large share"
        else:
            how = "nothing here checks that"
        yield f"the fast mode takes amplitude noise to be negligible, and {how}"
    if "dephasing" not in control.senses and len(group.index_of[first]) == 1:
        yield 'on one axis, dephasing reads as amplitude noise too: axes = "xyz" tells them apart'
    if "tilted" in roles:
        yield "a lock's ramps feel amplitude noise a little, and only a few tilted shots check that"
    if needs.has_harmonics and "dephasing" in control.senses:
        harmonics = "noise at odd multiples of a band adds to its point, and "
        yield f"{harmonics if control.pulsed and control.centre_hz else ''}bursts go unnoticed"
    elif short_locks if needs.hides_bursts else "weak" in roles:
        yield "rare bursts that saturate single shots can go unnoticed, and are then not counted"
    elif needs.hides_bursts:
        yield "with no shorter locks beside these, bursts that saturate a shot go unnoticed"
    if not corrected:
        return
    if not {"bright", "dark"} <= roles:
        yield "with no bright and dark references, readout error is not removed"
    if control.mixes and not first.checks and "echo" not in roles:
        yield "with no echo references, mixing by slow dephasing is not undone"
    driven = bool(control.waveform.peak_rabi_hz) or not control.pulsed
    shows_leak = "zero" if needs.references == "swept-lock" else "leak"
    needed = {
        "T1 and lost bright counts": ("held", True),
        "the drive's gain and distortion": ("angle", driven),
        "carrier leakage": (shows_leak, control.is_smooth),
        "slow detuning": ("ramsey", driven),
        "bursts of noise": ("weak", control.mixes),
    }
    if missing := [name for name, (role, wanted) in needed.items() if wanted and role not in roles]:
        yield f"these could not be checked, for lack of references: {'; '.join(missing)}"
