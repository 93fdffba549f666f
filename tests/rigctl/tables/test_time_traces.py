"""Other people's time traces: each gives its spectrum, or is refused with the way out."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

import rigctl
from rigctl.analysis.meaning.outside import peaks_of, read_outside
from rigctl.tables.columns import Choices
from tests.helpers import SIGMAS, saved

HELPED = Choices(sensitivity="1 MHz/G")


def trace_file(values, times=None, header="time (ms),B (mG)"):
    times = np.arange(len(values)) if times is None else times
    return saved("\n".join([header, *map("{},{:.9g}".format, times, values)]))


def pulls_of(found, true):
    return (found.psd - true) / (true * found.error / found.psd)


@pytest.mark.parametrize("pole", [0.0, 0.999])
def test_a_trace_has_the_spectrum_of_its_process(pole):
    values = lfilter([1], [1, -pole], np.random.default_rng(1).normal(size=40_000))
    (found,) = read_outside(trace_file(5 + values), HELPED)
    f = np.linspace(*found.bands_hz.T, 50)
    true = np.mean(2e-3 * 1e6 / np.abs(1 - pole * np.exp(2j * np.pi * f * 1e-3)) ** 2, axis=0)
    pulls = pulls_of(found, true)
    # Neighbouring bands share their tapers' edges, which takes about a third of their freedom.
    assert abs(pulls.mean()) < SIGMAS / np.sqrt(len(pulls) / 1.5)
    assert pulls.std() == approx(1, abs=SIGMAS / np.sqrt(len(pulls)))
    assert not peaks_of(found)


def test_a_line_in_a_trace_with_gaps_keeps_its_power():
    t = np.delete(np.arange(30_000), [*range(9000, 12_345), 100, 20_000])
    values = np.sqrt(2) * np.sin(2 * np.pi * 0.05 * t) + np.random.default_rng(1).normal(
        0, 0.1, len(t)
    )
    (found,) = read_outside(trace_file(values, t), HELPED)
    ((f_hz, rms_hz),) = peaks_of(found)
    assert f_hz == approx(50, rel=0.002) and rms_hz == approx(1e3, rel=0.02)
    assert "1 gap(s)" in " ".join(found.account)


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("Time,Frequency", lambda n: n / 10),
        ("# Sample rate: 10 Hz\nsample,frequency_hz", lambda n: n),
        ("Timestamp,Reading (Hz)", lambda n: f"2024-05-{3 + (n >= 50):02} {clock(n / 10 - 5)}"),
        ("Time,Reading (Hz)", lambda n: clock(n // 10)[:8]),
    ],
)
def test_the_times_of_a_log_are_understood(header, stamp):
    values = 8e7 + np.random.default_rng(1).normal(0, 5, 400)
    text = "\n".join([header, *(f"{stamp(n)},{value:.3f}" for n, value in enumerate(values))])
    (found,) = read_outside(saved(text), Choices())
    assert found.bands_hz[-1, 1] == approx(5, rel=0.03)
    assert found.psd @ np.diff(found.bands_hz)[:, 0] == approx(25, rel=SIGMAS * np.sqrt(2.5 / 400))


def clock(seconds):
    return f"{seconds % 86400 // 3600:02.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60:04.1f}"


NOISE = np.random.default_rng(1).normal(size=128)


def logged(header, values=NOISE, stamp=lambda n: n, **choices):
    rows = (f"{stamp(n)},{value:.6f}" for n, value in enumerate(values))
    return read_outside(saved("\n".join([header, *rows])), Choices(**choices))[0]


@pytest.mark.parametrize(
    ("heading", "values", "quantity", "ratio"),
    [
        ("df/f (ppb)", NOISE, "dephasing", 1),
        ("relative intensity (%)", 100 + NOISE, "amplitude", 1e-4 / 4),
        ("intensity (%)", 50 + NOISE / 2, "amplitude", 1e-4 / 4),
        ("laser power (mW)", 10 + NOISE / 10, "amplitude", 1e-4 / 4),
        ("Rabi frequency (kHz)", 100 + NOISE, "amplitude", 1e-4),
    ],
)
def test_a_trace_is_of_what_its_heading_names(heading, values, quantity, ratio):
    found = logged(f"time (s),{heading}", values, carrier_hz=1e9 if "/" in heading else None)
    assert found.quantity == quantity
    assert found.psd == approx(ratio * logged("time (s),detuning (Hz)").psd, rel=0.01)


def test_a_phase_is_unwrapped_or_refused():
    whole = 0.05 * NOISE + 2.0 * np.arange(len(NOISE))
    psd = logged("time (s),phase (rad)", whole).psd
    assert logged("time (s),phase (cycles)", whole / (2 * np.pi) % 1).psd == approx(psd, rel=1e-3)
    wrapped = logged("time (s),phase (deg)", np.angle(np.exp(1j * whole), deg=True))
    assert wrapped.psd == approx(psd, rel=1e-3) and "unwrapped" in " ".join(wrapped.account)
    with pytest.raises(rigctl.InputError, match="moves too far"):
        logged("time (s),phase (rad)", 9 * NOISE % (2 * np.pi))


@pytest.mark.parametrize(
    "stamp",
    [
        lambda n: f"{4 + (n >= 60)} Mar 2025 {clock(n - 60)}",
        lambda n: f"{'01.04' if n >= 60 else '31.03'}.2025 {clock(n - 60)}",
        lambda n: f"04-Mär-25 {clock(n)}",
        lambda n: f"Tue Mar  4 {clock(n)[:8]} 2025",
        lambda n: f'"March 4, 2025 {1 + n // 3600}:{clock(n)[3:8]} pm"',
        lambda n: f"2025-03-04 {clock(n)} UTC",
        lambda n: f"{45720.9993055556 + n / 86400:.10f}",
        lambda n: f"{739680.5 + n / 86400:.9f}",
        lambda n: 45720.99 + n,
    ],
)
def test_dates_in_any_form_give_the_same_trace(stamp):
    found = logged("time,detuning (Hz)", stamp=stamp)
    assert found.psd == approx(logged("time (s),detuning (Hz)").psd, rel=1e-3)


def test_samples_that_lie_days_apart_keep_their_spacing():
    def dated(form):
        start = datetime(2025, 3, 4, 12)
        return logged(
            "time,detuning (Hz)", stamp=lambda n: f"{start + timedelta(2 * int(n)):{form}}"
        )

    in_seconds = logged("time (s),detuning (Hz)", stamp=lambda n: 2 * 86400 * n)
    assert dated("%Y-%m-%d %H:%M:%S").f_hz == approx(in_seconds.f_hz)
    with pytest.raises(rigctl.InputError, match="no clear time after 30/03/2025"):
        dated("%d/%m/%Y %H:%M:%S")


@pytest.mark.parametrize(
    ("header", "stamp", "choices", "message"),
    [
        ("time,f (Hz)", lambda n: f"day 4 of 2025 {clock(n)}", {}, "line 2: time = 'day 4"),
        ("time,f (Hz)", lambda n: 45720 + n * 7 / 86400, {}, r"'time \(days\)' or"),
        ("X,CH1", lambda n: n, {"unit": "Hz"}, "X may be no time in seconds.*--rate, as a number"),
        ("# rate: 1 kHz\nn,f (Hz)", lambda n: n, {"rate_hz": 100}, "line 1: gives a rate of 1 kHz"),
        ("time (s),Rabi frequency (kHz)", lambda n: n, {}, "no steady level"),
    ],
)
def test_a_trace_that_could_be_misread_is_refused(header, stamp, choices, message):
    with pytest.raises(rigctl.InputError, match=message):
        logged(header, stamp=stamp, **choices)


@pytest.mark.parametrize(
    "header",
    [
        "X,CH1,Start,Increment,\nSequence,Volt,-4.0e-3,1.0e-6",
        "Sample Rate (MS/s),1\nsample,signal (V)",
        "# sampling rate: 1000 kSamples/s\nsample,signal (V)",
    ],
)
def test_an_instruments_own_rate_is_used(header):
    assert logged(header, sensitivity="1 Hz/V").bands_hz[-1, 1] == approx(5e5)


def test_a_strong_tone_leaves_a_white_fit_its_errors(command):
    t = np.arange(20_000) / 1e4
    values = np.random.default_rng(1).normal(0, 5000**0.5, len(t)) + 141 * np.sin(300 * np.pi * t)
    model = json.loads(command(f"fit {trace_file(values, t, 'time (s),detuning (Hz)')} --json"))
    assert model["height"]["value"] == approx(1, abs=0.1) and not model["floor"]
    (centre,) = [line["centre_hz"] for line in model["lines"]]
    assert centre["value"] == approx(150, abs=centre["error"]) and centre["error"] < 5
