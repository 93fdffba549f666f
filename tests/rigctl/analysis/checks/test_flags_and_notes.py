"""Which flags and notes a run is given."""

import pytest

from rigctl.analysis.checks import flags
from rigctl.analysis.checks.notes import notes_on
from tests.synthetic_counts import designed, moments_of


def test_a_cause_hides_the_flags_that_it_explains():
    assert flags.causes_among({"saturated", "bursts", "drift"}) == {"saturated", "drift"}
    assert flags.causes_among(set(flags.ADVICE)) == {"carrier-leakage", "upper-bound"}
    assert flags.in_order({"drift", "no flag", "saturated"}) == ("saturated", "drift")


def test_a_false_signal_is_notable_from_three_tenths_of_the_signal_and_two_errors():
    assert flags.notable_false_signal(1, 0.1) == 0.3
    assert flags.notable_false_signal(1, 0.2) == 0.4


def notes(name, without=(), corrected=True, control=0):
    experiment = designed(name)
    reads = {m.role: 0 for m in experiment.measurements if m.role not in without}
    return " ".join(notes_on([moments_of(experiment, **reads | {"control": control})], corrected))


@pytest.mark.parametrize(
    ("name", "without", "words", "count"),
    [
        ("three axes", "", "rare bursts", 1),
        ("three axes", "dark", "readout error is not removed", 2),
        ("three axes", "echo", "mixing by slow dephasing is not undone", 2),
        ("three axes", "weak", "lack of references: bursts of noise.", 1),
        ("three axes", "leak", "lack of references: carrier leakage.", 2),
        ("three axes", "held angle", "counts; the drive's gain and distortion.", 2),
        ("fast", "echo", "a strong chirp flags", 2),
        ("fast", "chirp", "only a few x and y shots", 2),
        ("dpss", "", "dephasing reads as amplitude noise", 1),
        ("cpmg", "", "odd multiples", 1),
        ("cpmg", "ramsey", "lack of references: slow detuning.", 2),
        ("spin lock", "", "Stage 1: bursts go unnoticed.", 1),
        ("locks", "", "rare bursts", 2),
        ("locks", "weak", "no shorter locks", 2),
        ("locks", "tilted zero", "lack of references: carrier leakage.", 2),
    ],
)
def test_a_note_says_what_could_not_be_checked(name, without, words, count):
    said = notes(name, without.split())
    assert words in said and said.count("Stage 1:") == count


def test_the_fast_mode_with_z_shots_alone_says_that_nothing_checks_it():
    assert "nothing here checks" in notes("fast", ["chirp"], control={"z": 0})


def test_an_analysis_with_no_corrections_misses_no_references():
    assert "references" not in notes("three axes", ["dark", "echo", "held"], corrected=False)


def test_stages_share_a_note_and_only_short_locks_check_locks():
    experiment = designed("locks", "locks", "three axes")
    groups = [moments_of(experiment, stage=n, control=0) for n in (1, 2)]
    groups.append(moments_of(experiment, stage=3, control=0, weak=0))
    assert notes_on(groups, False)[0].startswith("Stages 1, 2: with no shorter locks")
    groups[1] = moments_of(experiment, stage=2, control=0, weak=0)
    assert notes_on(groups, False)[0].startswith("Stages 1, 2, 3: rare bursts")
