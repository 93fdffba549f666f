"""A threshold from recorded photon counts."""

from pathlib import Path

import numpy as np
import pytest

import rigctl
from rigctl.model.calibrations import calibrated
from rigctl.model.rig import load_rig
from rigctl.tables.photon_counts import read_histograms
from tests.helpers import (
    measured,
    plan_of,
    saved,
)

TIMES = {"start": "1 ms", "stop": "20 ms", "count": 7, "spacing": "log"}
ECHOES = {"control": "hahn-echo", "duration": TIMES}


@pytest.mark.parametrize("layout", ["columns", "states", "histogram", "unlabelled", "run"])
def test_the_threshold_comes_from_recorded_counts(command, layout):
    """Poisson distributions of 1 and 12 cross at 11 / ln(12) = 4.4 photons."""
    dark, bright = np.random.default_rng(1).poisson([[1], [12]], (2, 20_000))
    if layout == "run":
        keys = {"dark_counts": 1, "bright_counts": 11, "bright_to_dark": 0, "dark_to_bright": 0}
        rig = {"base": "sim", "simulation": keys, "readout": {"threshold": 4}}
        file = measured(plan_of(ECHOES, shots=3000), rig).path
    else:
        both = [np.bincount(photons, minlength=40) for photons in (dark, bright)]
        lines = {
            "columns": ["dark,bright", *map("{},{}".format, dark, [*bright[:-5], *[""] * 5])],
            "states": [
                "state,photons",
                *map("dark,{}".format, dark),
                *map("bright,{}".format, bright),
            ],
            "histogram": ["photons dark bright", *map("{} {} {}".format, range(40), *both)],
            "unlabelled": [*map(str, [*dark, *bright])],
        }
        file = saved("\n".join(lines[layout]))
    Path("rig.toml").write_text('base = "sim"')
    command(f"calibrate threshold --counts {file} --rig rig.toml")
    assert calibrated(load_rig("rig.toml"))[0].readout.threshold == 5


def test_counts_of_one_state_set_no_threshold(command):
    file = saved("\n".join(map(str, np.random.default_rng(1).poisson(12, 1000))))
    assert "one peak" in command(f"calibrate threshold --counts {file}", 2)


SHOTS = np.random.default_rng(1).poisson([[1], [12]], (2, 200))


@pytest.mark.parametrize(
    ("comment", "message"),
    [
        ("# counts per second", "rates"),
        ("# counts/s, 200 shots", "rates"),
        ("# dark count rate: 300", None),
        ("# units: kcps", "rates"),
        ("# sum of 10 shots", "sums"),
        ("# gate time: 200 us", "200 us, and the rig counts for 1 ms"),
        ("Exposure (ms),0.2", "200 us"),
        ("# 200 µs detection window", "200 us"),
        ("# photons per 200 us", "200 us"),
        ("# gate time: 1000 us", None),
        ("# dark rate: 300 counts per second", None),
    ],
)
def test_counts_must_be_those_of_the_rigs_gate(comment, message):
    file = saved("\n".join([comment, "dark,bright", *map("{},{}".format, *SHOTS)]))
    if message is None:
        assert read_histograms(file, 1e-3)[0].sum() == 200
    else:
        with pytest.raises(rigctl.InputError, match=f"line 1.*{message}"):
            read_histograms(file, 1e-3)


@pytest.mark.parametrize("name", ["n", "bin"])
def test_a_histogram_is_told_from_numbered_shots(name):
    both = [np.bincount(photons, minlength=30) for photons in SHOTS]
    for columns in (SHOTS, both):
        rows = map("{},{},{}".format, range(200), *columns)
        dark, _ = read_histograms(saved("\n".join([f"{name},dark,bright", *rows])))
        assert list(dark[:4]) == list(both[0][:4])


def test_a_bad_first_shot_is_no_heading():
    with pytest.raises(rigctl.InputError, match="line 2: photons = 'n/a'"):
        read_histograms(saved("photons,state\nn/a,dark\n19,bright\n0,dark"))
