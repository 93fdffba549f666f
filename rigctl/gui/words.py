"""An operator's words for the keys of a plan. A key that is not here goes by its own name."""

from rigctl.errors import KeyPath

_KEYS = {
    "measure": "Repetitions",
    "axes": "Tomography axes",
    "realizations": "Noise realizations",
    "shots": "Shots for each point",
    "echoes": "Reference echoes",
    "precision": "Stop at a precision of",
    "seed": "Random seed",
    "samples": "Waveform samples",
    "nw": "Half-bandwidth × duration",
    "centres": "Centre frequencies",
    "orders": "Slepian orders",
    "peak_angle": "Peak rotation angle",
    "peak_rabi": "Peak Rabi frequency",
    "shaping": "Noise to shape it for",
    "decoupling": "Added pi pulses",
    "pi_time": "Length of a pi pulse",
    "depth": "Modulation depth",
    "pulses": "Numbers of pulses",
    "rabi": "Rabi frequency",
    "edges": "Band edges",
    "ramp": "Ramp time",
    "senses": "Noise that it senses",
    "height": "Noise density",
    "low": "From",
    "high": "Up to",
    "at": "At the frequency",
    "sigma": "Width (rms)",
    "rms": "Size (rms)",
    "refine": "Automatic fine scan",
    "false_alarm": "Chance of a false peak",
    "bands": "Bands in tables",
    "map": "Filter map",
    "series": "Ramsey series",
    "decay": "Decay curves",
    "curves": "Imported curves",
    "pulse": "Pulse length",
    "light": "Count during",
}
# Where a key's meaning depends on the table that holds it.
_WITHIN = {
    ("stage", "axes"): "Axes, if not as above",
    ("stage", "shots"): "Shots, if not as above",
    ("inject", "dephasing"): "Injected dephasing",
    ("inject", "amplitude"): "Injected amplitude noise",
    ("survey", "amplitude"): "Amplitude noise too",
    ("survey", "time"): "Time on the rig",
    ("series", "time"): "Time on the rig",
    ("rabi",): "Rabi scan",
    ("rabi", "times"): "Pulse lengths",
    ("ramsey",): "Ramsey scan",
    ("ramsey", "times"): "Waits",
    ("frequency",): "Frequency scan",
    ("time",): "Switch off after",
}
_CHOICES = {
    "fd-dpss": "Slepian, both spectra",
    "dpss": "Slepian, amplitude noise",
    "pulsed-dpss": "Slepian, pulsed",
    "cpmg": "CPMG",
    "xy8": "XY8",
    "alvarez-suter": "Alvarez-Suter",
    "hahn-echo": "Hahn echo",
    "custom": "From a file",
    "eigen": "Each control alone",
    "multitaper": "Orders averaged",
    "adaptive": "Orders weighted",
    "bayes": "Bayesian segments",
    "nnls": "Least-squares segments",
    "comb": "Comb inversion",
}
# These stay folded away unless a plan gives them.
RARE = frozenset({
    "echoes", "recalibrate_every", "orders", "modulation", "shaping", "decoupling", "pi_time",
    "peak_rabi", "second_tilt", "ramp", "sensitivity", "columns", "trace", "unit", "refine",
    "analysis", "map", "series", "survey", "decay", "curves", "rabi", "ramsey", "frequency",
})  # fmt: skip
RARE_IN_A_STAGE = frozenset({"axes", "shots"})

GLOSSARY = """\
Shot: one preparation, waveform and count of photons.
Control: one waveform, which listens to one band of noise.
Stage: a family of controls, such as one for each centre frequency.
Realization: one pass over all controls, with one draw of any injected noise.
Block: a few seconds of shots, which are played and stored together.
Reference: a shot with a known outcome, which shows the rig's own errors.
Ion time: the time that the shots take, without uploads.
Estimator: the way from the counts to a spectrum. It can be changed afterwards.
Flag: a reason not to trust a point. The Meaning tab says what to do about each.
Upper limit: a point that is consistent with zero, drawn as a hollow triangle."""


def key(path: KeyPath) -> str:
    names = tuple(step for step in path if isinstance(step, str))
    word = _WITHIN.get(names) or _KEYS.get(names[-1]) or names[-1].replace("_", " ").capitalize()
    return f"{word} {path[-1] + 1}" if isinstance(path[-1], int) else word


def choice(name: str) -> str:
    return _CHOICES.get(name) or name.replace("-", " ").capitalize()
