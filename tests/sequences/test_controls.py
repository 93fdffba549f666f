import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm, toeplitz

from sequences.control import Drive
from sequences.controls import KINDS
from sequences.declare import Invalid
from sequences.filters import areas, filters
from sequences.tapers import taper
from sequences.tomography import tomography
from sequences.waveform import Waveform

ION = Drive(clock_hz=1e6, pi_time_s=35e-6, pulse_gap_s=2e-6)
SLEPIAN = {"duration": 2.5e-3, "samples": 500, "nw": 4}


def build(kind, drive=ION, **keys):
    return list(KINDS[kind](**keys).controls(drive))


def propagator(*waveforms):
    u = np.eye(2)
    for waveform in waveforms:
        for dt, rabi in zip(waveform.durations_s, waveform.rabi_rad_s, strict=True):
            u = expm(-0.5j * dt * np.array([[0, np.conj(rabi)], [rabi, 0]])) @ u
    return u


def share_in_band(control, quantity, row, top_hz=1e5):
    f = np.arange(10, top_hz, 20.0)
    power = filters(control.waveform, f)[quantity][row]
    low, high = control.band_hz
    return power[(f > low) & (f < high)].sum() / power.sum()


def test_tapers_match_matlab(shared):
    expected = np.loadtxt(shared / "data/dpss/dpss_matlab.txt")
    assert np.array([taper(100, 2, k) for k in range(4)]).T == approx(expected, abs=1e-8)


def test_concentrations_match_percival_and_walden(shared):
    lines = (shared / "data/dpss/percival_walden_eigenvalues.csv").read_text().split()[1:]
    assert len(lines) > 10
    for n, nw, k, printed in (line.split(",") for line in lines):
        w, v = float(nw) / int(n), taper(int(n), float(nw), int(k))
        kernel = toeplitz(2 * w * np.sinc(2 * w * np.arange(int(n))))
        assert v @ kernel @ v == approx(float(printed), abs=max(1e-13, 10.0 ** (2 - len(printed))))


def test_a_taper_of_200_000_samples_is_right_and_small():
    tracemalloc.start()
    long = taper(200_000, 4, 3)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 50e6
    # Both sample the same prolate function, the short one with an error of order (NW / N)^2.
    assert long.reshape(2000, 100).mean(axis=1) * 10 == approx(taper(2000, 4, 3), abs=2e-6)


@pytest.mark.parametrize("keys", [{"orders": (5,)}, {"shaping": "arcsine"}, {"decoupling": 2}])
def test_finite_difference_controls_are_identities(keys):
    (control,) = build("fd-dpss", **SLEPIAN, peak_angle=0.3, centres=(4e3,), **keys)
    assert len(control.waveform.durations_s) == 501
    assert propagator(control.waveform) == approx(np.eye(2), abs=1e-12)


def test_either_filter_can_be_held_constant_over_a_scan():
    scan = {**SLEPIAN, "centres": (4e3, 8e3, 16e3), "orders": (0, 2)}
    by_angle = [areas(c.waveform) for c in build("fd-dpss", **scan, peak_angle=0.1)]
    by_rabi = [areas(c.waveform) for c in build("fd-dpss", **scan, peak_rabi=2e3)]
    assert [a["dephasing"][1] for a in by_angle] == approx([by_angle[0]["dephasing"][1]] * 6, 0.05)
    assert [a["amplitude"][0] for a in by_rabi] == approx([by_rabi[0]["amplitude"][0]] * 6, 1e-9)


def test_arcsine_shaping_stays_concentrated_at_large_angles():
    def third_harmonic_db(**keys):
        (control,) = build("fd-dpss", **SLEPIAN, centres=(1e4,), **keys)
        peak, third = filters(control.waveform, [1e4, 3e4])["dephasing"][1]
        return 10 * np.log10(third / peak)

    assert third_harmonic_db(peak_angle=0.6) == approx(-41, abs=1)
    assert third_harmonic_db(peak_angle=1.3, shaping="arcsine") == approx(-58, abs=1.5)


def test_cosine_plus_sine_cancels_the_cross_term():
    pair = build("dpss", **SLEPIAN, peak_rabi=1e3, centres=(300.0,), modulation="cos+sin")
    f = np.linspace(1, 2500, 80)
    total = sum(filters(c.waveform, f)["amplitude"][0] for c in pair)
    t, v = np.arange(500) * 5e-6, taper(500, 4, 0)
    images = sum(abs(np.exp(2j * np.pi * np.outer(f + s, t)) @ v) ** 2 for s in (-300, 300))
    expected = images * np.sinc(f * 5e-6) ** 2
    assert total / total.max() == approx(expected / expected.max(), abs=1e-9)


@pytest.mark.parametrize(("order", "leakage"), [(0, 0.088), (1, 0.015), (2, 0.050), (3, 0.031)])
def test_single_sideband_lies_above_its_shift(order, leakage):
    (control,) = build(
        "dpss", **SLEPIAN, peak_rabi=1e3, centres=(1e4,), orders=(order,), modulation="ssb"
    )
    assert control.band_hz == (1e4, 1.16e4)
    assert 1 - share_in_band(control, "amplitude", 0) == approx(leakage, abs=0.004)


def test_embedded_pi_pulses_are_playable_and_remove_the_static_response():
    keys = {**SLEPIAN, "peak_angle": 0.5, "centres": (5e3,)}
    (plain,), (embedded,) = build("fd-dpss", **keys), build("fd-dpss", **keys, decoupling=2)
    assert embedded.waveform.peak_rabi_hz <= 1 / 70e-6
    static = [filters(c.waveform, 0)["dephasing"][2, 0] for c in (plain, embedded)]
    assert static[1] < 1e-2 * static[0]
    assert 0.1 < 1 - share_in_band(embedded, "dephasing", 1) < 0.3


def test_cpmg_has_half_a_spacing_at_each_end():
    (control,) = build("cpmg", duration=3e-3, pulses=(8,))
    ticks = control.waveform.durations_s * 1e6
    assert ticks == approx([170] + [35, 340] * 7 + [35, 170])
    assert control.centre_hz == approx(8 / 6e-3)


def test_pulses_that_just_touch_are_legal_and_one_more_is_not():
    assert build("cpmg", duration=3e-3, pulses=(81,))
    assert build("cpmg", duration=37e-6 * 50, pulses=(50,))
    (touching,) = build("cpmg", Drive(1e6, 35e-6, 0.0), duration=35e-6 * 10, pulses=(10,))
    assert np.abs(touching.waveform.rabi_rad_s) == approx(np.pi / 35e-6)
    with pytest.raises(Invalid, match="allows 81"):
        build("cpmg", duration=3e-3, pulses=(82,))


@pytest.mark.parametrize(
    ("samples", "segment_s", "harmonic_hz"), [(25, 1.87e-3, 535), (50, 240e-6, 4167)]
)
def test_pulsed_dpss_is_concentrated_below_its_harmonic(samples, segment_s, harmonic_hz):
    keys = {"duration": samples * segment_s, "samples": samples, "nw": 2, "depth": 0.5}
    (control,) = build("pulsed-dpss", **keys, centres=(0.2 / segment_s,))
    assert abs(propagator(control.waveform)[0, 0]) == approx(1)
    f = np.linspace(0, 1.4 * harmonic_hz, 2000)
    power = filters(control.waveform, f)["dephasing"][2]
    assert f[power.argmax()] == approx(harmonic_hz, rel=0.005)
    slow, (low, high) = f < 0.35 * harmonic_hz, control.band_hz
    # The rest is in the side lobes of the harmonic, which no taper shapes.
    assert power[(f > low) & (f < high)].sum() > 0.9 * power[slow].sum()


@pytest.mark.parametrize("turn", [0, np.pi, 1.1j, 2.5 * np.exp(0.7j)])
def test_tomography_prepares_each_axis_and_returns_the_ion_to_dark(turn):
    control = Waveform.of([1e-4, 1e-4], [turn * 1e4, 0.3j * turn * 1e4 * (turn != np.pi)])
    states = {"x": [1, 1], "y": [1, 1j], "z": [np.sqrt(2), 0]}
    for axis, (opening, closing) in tomography(control, ION).items():
        assert abs(np.vdot(states[axis[0]], propagator(opening)[:, 0])) == approx(np.sqrt(2))
        if axis in states or not turn:
            dark = (1 + np.cos(np.radians(float(axis[1:] or 0)))) / 2
            assert abs(propagator(opening, control, closing)[0, 0]) ** 2 == approx(dark, abs=1e-9)
        assert max(opening.peak_rabi_hz, closing.peak_rabi_hz) <= 1 / 70e-6 * (1 + 1e-9)


def test_averaging_onto_a_clock_keeps_the_angle():
    given = Waveform.of([10.3e-6, 17.5e-6, 4.4e-6], [0, np.pi / 35e-6, 0])
    assert propagator(given.on_clock(1e6)) == approx(propagator(given))
