"""Why a point should not be trusted, and what to do about it."""

from collections.abc import Collection

from sequences.control import Control

ADVICE = {
    "saturated": "the signal is too large to correct: use a smaller angle or a shorter duration",
    "mixing": "slow dephasing mixes the two spectra more than can be undone: use a shorter "
    'duration, or an fd-dpss with echoes and no decoupling, or with axes = "z"',
    "leakage": "most of the signal comes from outside the band: use a lower order, a larger nw, "
    "a longer lock, or the adaptive or nnls estimator",
    "detuning": "a static or slow detuning shifts the band: calibrate the qubit frequency, or "
    "use a shorter duration and higher centres",
    "drift": "the references changed during the run: check the lasers and the ion, and set "
    "measure.recalibrate_every",
    "amplitude-noise": 'amplitude noise adds to this point: use axes = "xyz", or for a swept lock '
    "a second_tilt",
    "upper-bound": "a tilted lock feels S_d + (f cos(tilt))^2 S_e, so the dephasing may be less "
    "than this: add a second_tilt below the Rabi limit, or set analysis.amplitude_noise = "
    '"negligible" if you know that it is',
    "carrier-leakage": "the carrier, or the drive's own noise, turns the ion while the RF is open: "
    "run rigctl calibrate leakage, set measure.recalibrate_every, or use a shorter duration",
    "distortion": "even-order I/Q distortion turns the ion: run rigctl calibrate distortion",
    "drive": "the drive is not as strong as the rig says: run rigctl calibrate pi-time compression",
    "contrast": "after a shot this long, a bright ion reads almost like a dark one: check the "
    "cooling and the detection, or use a shorter duration",
    "bursts": "the noise comes in bursts that saturate single shots, so its mean is higher than "
    "this: use a smaller angle or a shorter duration",
    "unsteady": "the noise changed during the run, so this is a mean, and too low if the noise "
    "came in bursts: find the source, or measure in shorter runs",
    "disagreement": "two methods that both reach this band read it differently, so the noise is "
    "not Gaussian or not steady, or the rig is at fault: run rigctl calibrate, and measure again",
    "misfit": "no spectrum of Gaussian noise and tones fits the readings here: check their "
    "errors and the pulses, and whether the qubit is coupled to another spin",
    "unresolved": "no sequence was sensitive to this band, so its value follows from its "
    "neighbours",
    "negative": "the value is more than three errors below zero, so a reference saw flips that "
    "this control did not: check the counts, and run rigctl calibrate",
}
# Some of the advice above names keys of a stage, which a survey, a series or decay curves lack.
_OF_INVERSIONS = {
    "saturated": "the noise leaves too little coherence here, so the value is a lower bound: "
    "measure this band again with shorter sequences, or in a survey of its own",
    "upper-bound": "above the Rabi limit no count tells dephasing from amplitude noise, so the "
    "dephasing may be less than this",
    "amplitude-noise": "amplitude noise adds to this band: survey it with --amplitude",
    "negative": "the value is more than three errors below zero, so a strong line nearby was not "
    "understood, or the rig is at fault: measure for longer, and run rigctl calibrate",
}


def advice_for(flag: str, estimator: str) -> str:
    return _OF_INVERSIONS.get(flag, ADVICE[flag]) if estimator == "inversion" else ADVICE[flag]


READ_LOW = frozenset({"saturated", "bursts"})  # a point with one of these is no upper limit

SIGMAS = 3.0  # a check raises its flag from this many errors, which chance does once in 700
_SATURATED = 0.35  # total signal on the axis: half the contrast is left
_LOCK_SATURATED = 0.6  # a lock has one component to undo, and bears more: 30 % of it is left
MIXING = 0.35  # m: unmixing divides by 1 - 2 m, and beyond this it more than triples the errors
# The outer echoes' coherence over the middle one's, when the band moves by half its rms width.
OUTER_ECHO_RATIO = 0.65
AMPLITUDE_SHARE = 0.1  # of a dephasing signal; less amplitude noise than this is not flagged
_FALSE_SHARE = 0.3  # of a signal; a fault of the drive or a detuning that adds less is not flagged

# Each fault on the left also trips the checks on the right, whose advice would then mislead.
_EXPLAINS = {
    "carrier-leakage": set(ADVICE) - {"carrier-leakage", "upper-bound"},
    "distortion": {"amplitude-noise", "bursts", "saturated"},
    "drive": {"amplitude-noise", "contrast"},
    "detuning": {"amplitude-noise", "bursts", "unsteady"},
    "saturated": {"bursts"},
    "mixing": {"bursts"},
    "bursts": {"amplitude-noise"},
    "unsteady": {"amplitude-noise"},
}


def saturates(control: Control, total: float) -> bool:
    """Say whether the total signal on a control's axis is too large to be undone."""
    return total > (_LOCK_SATURATED if control.needs.law == "swept-lock" else _SATURATED)


def notable_false_signal(signal: float, error: float) -> float:
    """Return the false signal that raises a flag. A smaller one only widens the error."""
    return max(_FALSE_SHARE * signal, 2 * error)


def in_order(raised: Collection[str]) -> tuple[str, ...]:
    """List flags in the order of `ADVICE`, and leave out any word that is no flag."""
    return tuple(flag for flag in ADVICE if flag in raised)


def causes_among(raised: set[str]) -> frozenset[str]:
    """Leave out each flag that another one explains."""
    return frozenset(raised.difference(*(_EXPLAINS.get(flag, ()) for flag in raised)))
