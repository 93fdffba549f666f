"""A script can do all that a command does, and gets the same."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import tomlkit
from pytest import approx

import rigctl
from rigctl.cli.printing import print_json
from rigctl.model.rig import load_rig
from tests.helpers import INPUTS, fd_stage, new_path, outputs_are_off, plan_of, white

CPMG = {"control": "cpmg", "duration": "1 ms", "pulses": [6, 10, 16]}
PLAN = plan_of(
    fd_stage((3e3, 5e3, 8e3)), CPMG, realizations=20, shots=60, dephasing=[white(80, 1e3)]
)
PHASE_NOISE = INPUTS / "rs-one-trace.DAT"  # at 250 MHz, with -104.5 dBc/Hz in its third row


@pytest.fixture(scope="module")
def run():
    return rigctl.run(PLAN, out=new_path(), seed=3)


@pytest.fixture
def printed(command):
    return lambda line: json.loads(command(f"{line} --json"))


@pytest.fixture
def as_json(capsys):
    def convert(data):
        print_json(data)
        return json.loads(capsys.readouterr().out)

    return convert


def same_files(*pairs):
    return all(Path(one).read_bytes() == Path(other).read_bytes() for one, other in pairs)


def test_psd(printed, command, as_json):
    f_hz = np.geomspace(10, 1e4, 200)
    level = np.where(np.arange(200) == 120, 30.0, 2.0)
    np.savetxt("field.txt", np.column_stack([f_hz, f_hz, level]))
    how = {"unit": "Hz, nT/sqrt(Hz)", "sensitivity": "1.4 MHz/G", "columns": (1, 3)}
    flags = "--unit Hz,nT/sqrt(Hz) --sensitivity 1.4MHz/G --columns 1 3"
    table, shown = rigctl.psd("field.txt", **how), printed(f"psd field.txt {flags} --csv a.csv")
    assert table.spectrum().psd.values == approx((14 * level) ** 2)  # 1.4 MHz/G is 14 Hz/nT
    assert list(table.spectrum().psd) == [row["psd"] for row in shown["spectra"]]
    assert table.spectrum().psd.attrs["units"] == "Hz^2/Hz"
    assert table.spectrum("amplitude").sizes["frequency"] == 0
    assert as_json(table.peaks()) == shown["peaks"]
    assert [peak["frequency_hz"] for peak in table.peaks()] == approx([f_hz[120]])
    assert table.understood[:2] == shown["understood"][:2]
    table.export(csv="b.csv", plot="b.png")
    assert same_files(("a.csv", "b.csv")) and Path("b.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(rigctl.InputError, match="overwritten"):
        table.export(csv="field.txt")


def test_psd_refuses_what_it_cannot_read_at_once(command):
    for how, words in (
        ({"path": "absent.csv"}, "No such file"),
        ({"path": INPUTS / "field-trace.csv"}, "--unit"),
        ({"path": PHASE_NOISE, "carrier": "3 ms"}, "^carrier '3 ms'"),
        ({"path": PHASE_NOISE, "columns": "12"}, "two headings"),
    ):
        with pytest.raises(rigctl.InputError, match=words):
            rigctl.psd(**how)
    assert "error: --carrier '3ms'" in command(f"psd {PHASE_NOISE} --carrier 3ms", 2)


def test_a_table_is_fitted(printed, as_json):
    f_hz = np.geomspace(1, 1e4, 60)
    np.savetxt("law.txt", np.column_stack([f_hz, 300 / f_hz**1.5]))
    model = rigctl.psd("law.txt").fit(plot="fit.svg")
    assert model.exponent.value == approx(-1.5, abs=0.01)
    assert as_json(model.document()) == printed("fit law.txt")
    assert "SIMULATED" not in Path("fit.svg").read_text()


@pytest.mark.parametrize("rig", [None, "transmon"])
def test_an_oscillators_noise_is_predicted_on_the_rigs_qubit(printed, as_json, rig):
    """White frequency noise S, multiplied up n times, gives an echo a T2 of 1 / (pi^2 n^2 S)."""
    Path("white.csv").write_text("f (Hz),noise (Hz^2/Hz)\n1e-3,1e-3\n1e7,1e-3\n")
    answers = rigctl.psd("white.csv", carrier="100 MHz", rig=rig).predict(cpmg=[4])
    shown = printed(f"predict white.csv --carrier 100MHz --cpmg 4 {f'--rig {rig}' if rig else ''}")
    assert as_json([asdict(answer) for answer in answers]) == shown
    qubit_hz = load_rig(rig or "sim").qubit.frequency
    (echo_s,) = [answer.value for answer in answers if answer.name == "T2, Hahn echo"]
    assert echo_s == approx(1 / (np.pi**2 * 1e-3 * (qubit_hz / 100e6) ** 2), rel=0.01)


def test_only_a_table_is_told_whose_pulses_do_not_fit(run, command):
    Path("white.csv").write_text("f (Hz),noise (Hz^2/Hz)\n1,4\n1e5,4\n")
    with pytest.raises(rigctl.InputError, match="those of the rig sim"):
        rigctl.psd("white.csv").predict(times=["18 us"])
    assert "A table" not in command(f"predict {run.path} --time 18us", 2)
    assert "A table" not in command("predict white.csv --waveform absent.csv", 2)
    assert "error: --time '3'" in command("predict white.csv --time 3", 2)


def test_a_table_is_converted(command, printed):
    converted = rigctl.psd(PHASE_NOISE).convert(carrier="2.5 GHz", csv="b.csv", plot="b.png")
    shown = printed(f"convert {PHASE_NOISE} --carrier 2.5GHz --csv a.csv")
    assert converted.value[2] == approx(-104.5 + 20)
    assert list(converted.value) == [row["value"] for row in shown]
    assert same_files(("a.csv", "b.csv")) and Path("b.png").exists()


def test_a_table_in_the_wanted_units_is_read_with_their_scale(command, printed):
    Path("phase.csv").write_text("f,L (dBc/Hz)\n1000,-100\n3000,-100\n")
    assert rigctl.psd("phase.csv").convert(carrier="10 MHz").value.values == approx([-100, -100])
    assert "--carrier" in command("convert phase.csv", 2)
    Path("field.csv").write_text("f,B (nT/sqrt(Hz))\n1000,2\n3000,2\n")
    rows = printed("convert field.csv --sensitivity 1.23456MHz/G")
    assert [row["value"] for row in rows] == approx([2e-9, 2e-9], rel=1e-9, abs=0)
    assert "--sensitivity" in command("convert field.csv --carrier 10MHz", 2)


def test_a_table_that_needs_a_unit_is_drawn_over_a_run(run, command, monkeypatch):
    saved = []
    monkeypatch.setattr("rigctl.report.figures.save", lambda figure, _: saved.append(figure))
    np.savetxt("bare.txt", [[1e3, 3], [2e4, 3]])
    command(f"analyse {run.path} --plot a.png --with bare.txt --unit Hz/sqrt(Hz)")
    for figure in (*saved, run.plot(with_file=rigctl.psd("bare.txt", unit="Hz/sqrt(Hz)"))):
        (line,) = [line for line in figure.axes[0].lines if line.get_label() == "bare.txt"]
        assert line.get_ydata() == approx([9, 9])


def test_a_design_takes_such_a_table_too(printed, as_json):
    np.savetxt("bare.txt", [[1e2, 3], [2e4, 3]])
    table = rigctl.psd("bare.txt", unit="Hz/sqrt(Hz)")
    design = rigctl.design(("3 kHz", "5 kHz"), "1 min", spectrum=table, out="b.toml")
    line = "design --band 3kHz 5kHz --time 1min --spectrum bare.txt --unit Hz/sqrt(Hz) --out a.toml"
    assert as_json(design.choices) == printed(line)["choices"]
    assert [row["psd"] for row in design.expected_spectra] == approx([9], rel=0.05)
    assert same_files(("a.toml", "b.toml"))
    with pytest.raises(rigctl.InputError, match="exists"):
        rigctl.design(("3 kHz", "5 kHz"), "1 min", spectrum=table, out="b.toml")


def test_compare(run, printed, as_json):
    Path("two.toml").write_text(tomlkit.dumps(PLAN))
    shown = printed("compare two.toml --seed 3 --out a.sqlite")
    taken = rigctl.compare(PLAN, seed=3, out="b.sqlite", plot="b.png")
    assert [method["name"] for method in taken.methods] == ["DPSS", "CPMG"]
    assert as_json(taken.methods) == as_json(rigctl.compare(run).methods) == shown["methods"]
    assert taken.run.state == "finished" and "CPMG" in taken.text and Path("b.png").exists()
    bare = rigctl.compare("a.sqlite", corrections=False).methods
    assert (
        as_json(bare) == printed("compare a.sqlite --no-corrections")["methods"] != shown["methods"]
    )
    with pytest.raises(rigctl.InputError, match="two or more"):
        rigctl.compare(plan_of(), out="never.sqlite")
    assert not Path("never.sqlite").exists()


def test_analyse_and_its_tables(run, printed, command, as_json):
    shown = printed(f"analyse {run.path} --estimator nnls --csv a.csv --covariance a-cov.csv")
    assert as_json(run.analyse(estimator="nnls")) == shown != as_json(run.analyse())
    run.export("b.csv", covariance="b-cov.csv", estimator="nnls")
    curves = rigctl.import_curves(
        INPUTS / "coherences.csv", out="curves.sqlite", tau="duration", rig="transmon"
    )
    command("analyse curves.sqlite --curves a-curves.csv --lines a-lines.csv")
    curves.export(curves="b-curves.csv", lines="b-lines.csv")
    ends = (".csv", "-cov.csv", "-curves.csv", "-lines.csv")
    assert same_files(*((f"a{end}", f"b{end}") for end in ends))
    assert curves.rig == "transmon"
    converted = run.convert(estimator="nnls")
    rows = printed(f"convert {run.path} --estimator nnls")
    assert sorted(converted.value.values) == sorted(row["value"] for row in rows)


def test_check_waveform_and_new(printed, command, as_json):
    Path("plan.toml").write_text(tomlkit.dumps(PLAN))
    assert as_json(rigctl.check(PLAN).details) == printed("check plan.toml")
    written = command("waveform plan.toml --out a --json").split()
    assert len(written) == 6
    assert same_files(*zip(written, rigctl.export_waveforms(PLAN, out="b", json=True), strict=True))
    listing = command("new")
    assert all(
        f"{name:<22}{summary}" in listing for name, summary in rigctl.list_examples().items()
    )
    assert rigctl.example("transmon") == tomlkit.parse(command("new transmon"))


def test_calibrating_from_counts_and_the_history(run, printed, as_json):
    for name in "ab":
        Path(f"{name}.toml").write_text('base = "sim"')
    (shown,) = printed(f"calibrate threshold --counts {run.path} --rig a.toml")["results"]
    heard = []
    results = rigctl.calibrate("b.toml", counts=run.path, plot="b.png", on_result=heard.append)
    assert results == heard and as_json(results[0].values) == shown["values"]
    assert Path("b.png").exists()
    (entry,) = rigctl.calibration_history("b.toml")
    assert [as_json(entry.record())] == printed("calibrate --history --rig b.toml")
    with pytest.raises(rigctl.InputError, match="only the threshold"):
        rigctl.calibrate("b.toml", "pi-time", counts=run.path)


def test_the_doctors_transcript(command):
    command("doctor --transcript a.txt")
    heard = []
    assert rigctl.doctor(transcript="b.txt", on_finding=heard.append).findings == heard
    for name in ("a.txt", "b.txt"):  # which differ in their times
        findings, _, transcript = Path(name).read_text().partition("\n\n")
        assert all(finding.name in findings for finding in heard) and "*IDN?" in transcript


def test_emulate_serves_a_rig_that_a_command_can_run_on(command, printed):
    plan = plan_of(realizations=2)
    Path("plan.toml").write_text(tomlkit.dumps(plan))
    with rigctl.emulate("wire.toml", seed=4) as (_, bench):
        command("run plan.toml --rig wire.toml --seed 4 --out wire.sqlite")
        assert outputs_are_off(bench)
    in_process = rigctl.run(plan, seed=4, out="here.sqlite")
    assert np.array_equal(
        rigctl.open_run("wire.sqlite").photons().photons, in_process.photons().photons
    )
    with pytest.raises(rigctl.InputError, match="chance"), rigctl.emulate("other.toml", faults=2):
        pass


def test_a_result_is_the_plain_data_that_the_command_prints(run, printed):
    assert run.analyse() == printed(f"analyse {run.path}")


def test_arguments_that_no_command_could_be_given_are_refused_too(run, tmp_path):
    for job in (rigctl.doctor, rigctl.calibrate):
        with pytest.raises(rigctl.InputError, match="seed = -1"):
            job(seed=-1)
    serving = rigctl.emulate(tmp_path / "wire.toml", seed=-1)
    with pytest.raises(rigctl.InputError, match="seed = -1"), serving:
        pytest.fail("it has begun to serve")
    with pytest.raises(rigctl.InputError, match="two runs or more"):
        rigctl.combine(str(run.path), out=tmp_path / "both.sqlite")
