"""Playing a few waveforms many times over, and fitting what the ion did."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rigctl.compile.interleaving import Order, distinct_blocks, orders_of
from rigctl.compile.shots import Playlist, build_record, build_shot, drive_of
from rigctl.station.station import Station
from sequences.control import Drive
from sequences.declare import Floats
from sequences.waveform import Waveform

_WORST_FIT = 5.0  # reduced chi-squared
_MODEL_ERROR = 0.01  # of a probability: our models are ideal, and the pulses are not


class FitFailed(Exception):
    """The ion did not do what a calibration needs. The message says what it did."""


@dataclass(frozen=True, eq=False)
class ScanCurve:
    """A curve holds points with their fit, for a plot."""

    x_label: str
    y_label: str
    x: Floats
    y: Floats
    error: Floats
    fit_x: Floats = field(default_factory=lambda: np.zeros(0))
    fit_y: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass
class Result:
    """A result is one calibration. It is filled in as it goes, so a failure still has its plot."""

    name: str
    values: dict[str, float] = field(default_factory=dict)  # by key of the rig
    errors: dict[str, float] = field(default_factory=dict)
    summary: str = ""
    failure: str = ""
    curve: ScanCurve | None = None
    ion_time_s: float = 0.0


def drive_at(station: Station) -> Drive:
    return drive_of(station.rig, station.rig.source.clock)


def count_photons(
    station: Station,
    waveforms: Sequence[Waveform],
    shots: int,
    detuning_hz: Floats | None = None,
    *,
    pulsed: bool = False,
) -> NDArray[np.uint32]:
    """Play them interleaved, and return photons by waveform and shot.

    A detuning starts with each.
    """
    rig, drive, record = station.rig, drive_at(station), None
    if detuning_hz is not None:
        record = build_record(detuning_hz, np.abs(detuning_hz).max(), rig, drive)
    built = [build_shot(rig, drive, w, pulsed=pulsed, noisy=bool(record)) for w in waveforms]
    playlist = Playlist.of(drive.clock_hz, [shot.parts for shot in built])
    blocks = distinct_blocks(np.full(len(built), shots), playlist.durations_s)
    if rig.source.trigger == "external":
        distinct = [Order(np.repeat(np.arange(len(built)), counts)) for counts, _ in blocks]
    else:  # always the same shuffle, which the source then has in its flash already
        distinct = orders_of([counts for counts, _ in blocks], np.random.default_rng(0))
    orders = [
        order for order, (_, times) in zip(distinct, blocks, strict=True) for _ in range(times)
    ]
    photons = np.concatenate([station.play(playlist, order, record) for order in orders])
    places = np.argsort(np.concatenate([order.shots for order in orders]), kind="stable")
    return photons[places].reshape(len(built), shots)


def flips(
    station: Station,
    waveforms: Sequence[Waveform],
    shots: int,
    detuning_hz: Floats | None = None,
    *,
    pulsed: bool = False,
) -> tuple[Floats, Floats]:
    """Return the share of each waveform's shots that read bright, and its error."""
    photons = count_photons(station, waveforms, shots, detuning_hz, pulsed=pulsed)
    return share_of(np.sum(photons >= station.rig.readout.threshold, axis=1), shots)


def share_of(hits: Floats, shots: Floats | int) -> tuple[Floats, Floats]:
    """Return the share and its projection noise, which is not zero even if nothing has hit."""
    smoothed = (hits + 1) / (shots + 2)
    return hits / shots, np.sqrt(smoothed * (1 - smoothed) / shots)


@dataclass(frozen=True, eq=False)
class Fringe:
    """The fitted flip probability is floor + contrast * shape(parameters)."""

    parameters: Floats
    errors: Floats
    floor: float
    contrast: float
    chi_squared: float


def fit_fringe(
    shape: Callable[[Floats], Floats], guesses: ArrayLike, measured: Floats, error: Floats
) -> Fringe:
    """Refine the best row of `guesses`. Parameters should be of order one."""
    from scipy.optimize import least_squares

    error = np.hypot(error, _MODEL_ERROR)

    def residuals(x: Floats) -> Floats:
        return (x[-2] + x[-1] * shape(x[:-2]) - measured) / error

    starts = (np.append(guess, [0.01, 0.97]) for guess in np.asarray(guesses, dtype=float))
    start = min(starts, key=lambda x: np.sum(residuals(x) ** 2))
    low, high = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    low[-2:], high[-2:] = (-0.05, 0.0), (0.5, 1.05)
    fit = least_squares(residuals, start, bounds=(low, high))
    misfit = 2 * fit.cost / (len(measured) - len(start))
    if fit.x[-1] < 0.4 and np.ptp(measured) > 0.8:
        raise FitFailed(
            "the ion responds, but not as the rig's frequency and pi time would have it"
        )
    if fit.x[-1] < 0.4 or np.ptp(measured) < 0.25:
        raise FitFailed(f"no clear fringe: the ion's response varies by {np.ptp(measured):.0%}")
    if misfit > _WORST_FIT:
        raise FitFailed(f"the model does not fit: reduced chi-squared is {misfit:.1f}")
    errors = np.sqrt(np.diag(np.linalg.pinv(fit.jac.T @ fit.jac)) * max(misfit, 1.0))
    return Fringe(fit.x[:-2], errors[:-2], float(fit.x[-2]), float(fit.x[-1]), 2 * fit.cost)
