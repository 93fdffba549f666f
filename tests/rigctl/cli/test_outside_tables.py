"""The commands take other people's spectra as they take runs."""

import csv
import json
from pathlib import Path

import numpy as np
from pytest import approx

import rigctl
from rigctl.planning.rough import rough_spectrum
from tests.helpers import INPUTS, fd_stage, measured, plan_of, white


def phase(level_dbc, f_hz=1e3):
    return 2 * f_hz**2 * 10 ** (level_dbc / 10)


def two(header, low, high=None):
    """A table with its first value at a frequency of 1, or of 1000 if the header has no kHz."""
    scale = 1 if "khz" in header.lower().replace("khz2", "").replace("khz^2", "") else 1000
    return f"{header}\n{scale},{low}\n{3 * scale},{high or low}\n"


def test_psd_says_how_it_understood_a_file(command):
    printed = command(f"psd {INPUTS}/rs-one-trace.DAT --csv out.csv --plot out.png")
    assert "dBc/Hz" in printed and "250 MHz" in printed
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert (rows[2]["quantity"], rows[2]["unit"]) == ("dephasing", "Hz^2/Hz")
    assert float(rows[2]["psd"]) == approx(7.1e-5, rel=0.01)
    again = json.loads(command("psd out.csv --rig sim --json"))["spectra"]
    assert again[2]["psd"] == approx(phase(-104.5) * (12.642812118e9 / 250e6) ** 2)
    assert "time series of 6 samples" in command(f"psd {INPUTS}/counter-log.csv")
    assert "--unit" in command(f"psd {INPUTS}/field-trace.csv", 2)
    assert "time series" in command(f"psd {INPUTS}/field-trace.csv --unit G --sensitivity 1MHz/G")
    assert "overwritten" in command("psd out.csv --csv out.csv", 2)


def test_tables_are_interpreted_like_runs(command):
    Path("white.csv").write_text("f (kHz),noise (Hz/rtHz)\n1e-5,2\n1e3,2\n")
    answers = {row["name"]: row["value"] for row in json.loads(command("predict white.csv --json"))}
    assert answers["T2, Hahn echo"] == approx(1 / (4 * np.pi**2), rel=1e-3)
    f = np.geomspace(1, 1e5, 200)
    psd = (
        300 / f**1.5 + 0.02 + 400 * np.exp(-(((f - 900) / 60) ** 2) / 2) / (60 * np.sqrt(2 * np.pi))
    )
    np.savetxt("law.txt", np.column_stack([f, psd]))
    model = json.loads(command("fit law.txt --json --plot fit.png"))
    assert model["exponent"]["value"] == approx(-1.5, abs=0.01)
    assert model["floor"]["value"] == approx(0.02, rel=0.02)
    ((centre, rms),) = [
        (line["centre_hz"]["value"], line["rms"]["value"]) for line in model["lines"]
    ]
    assert (centre, rms) == approx((900, 20), rel=0.02)
    rows = json.loads(command(f"convert {INPUTS}/rs-one-trace.DAT --carrier 2.5GHz --json"))
    assert rows[2]["value"] == approx(-104.5 + 20)


def test_a_narrow_spur_in_a_table_is_not_stepped_over(command):
    Path("spur.csv").write_text(
        "f,psd\n1,1e-9\n499.9,1e-9\n499.91,500\n500.09,500\n500.1,1e-9\n1e4,1e-9\n"
    )
    answers = json.loads(command("predict spur.csv --cpmg 8 --time 8ms --json"))
    (coherence,) = [row["value"] for row in answers if "CPMG-8 of" in row["name"]]
    assert -np.log(coherence) == approx(8 * 500 * 0.18 * 8e-3**2, rel=0.05)


def test_rigctls_own_table_stands_for_its_run(command):
    run = measured(
        plan_of(fd_stage([3e3, 5e3, 8e3]), realizations=60, shots=100, dephasing=[white(40, 1e3)])
    )
    command(f"analyse {run.path} --csv own.csv")
    of_run, of_table = (
        json.loads(command(f"predict {source} --json")) for source in (run.path, "own.csv")
    )
    assert of_table[2]["value"] == approx(of_run[2]["value"], rel=0.01)
    file = INPUTS / "own-spectra-both-quantities.csv"
    rough = rough_spectrum(file, rigctl.Plan)
    at_8_khz = [shapes[0].psd(np.array([8e3]))[0] for shapes in (rough.dephasing, rough.amplitude)]
    assert at_8_khz == approx([88.9, 8.33e-8], rel=1e-3)
    command(f"design --band 7kHz 9kHz --time 1min --spectrum {file} --out p.toml")
    command(f"analyse {run.path} --plot with.png --with {INPUTS}/savetxt-khz.txt")
    assert "--plot" in command(f"analyse {run.path} --with own.csv", 2)


def test_a_table_that_misses_the_bands_is_warned_of(command):
    Path("low.csv").write_text("1,100\n16,6\n")
    table = '\n[[inject.dephasing]]\nshape = "table"\nfile = "low.csv"\n'
    Path("low.toml").write_text(rigctl.examples.text("fast") + table)
    (warning,) = json.loads(command("check low.toml --json"))["warnings"]
    assert "low.csv runs from 1 Hz to 16 Hz, and misses the bands" in warning


def test_a_table_says_what_it_lacks_and_keeps_its_carrier(command):
    rows = "".join(f"dephasing,,{f},{f / 2},{f * 2},5,1,Hz^2/Hz,\n" for f in (1e3, 4e3, 16e3))
    head = "quantity,stage,frequency_hz,band_low_hz,band_high_hz,psd,psd_error,unit,flags\n"
    Path("own.csv").write_text(head + rows)
    assert "use the run itself" in command("psd own.csv")
    assert "--rig" in command("predict own.csv --time 18us", 2)
    command("convert own.csv --carrier 100MHz --csv phase.csv")
    again = json.loads(command("psd phase.csv --rig sim --json"))["spectra"]
    assert again[0]["psd"] == approx(5)
    Path("bare.csv").write_text(two("f,L (dBc/Hz)", -100))
    rows = json.loads(command("convert bare.csv --carrier 10MHz --json"))
    assert rows[0]["value"] == approx(-100)
