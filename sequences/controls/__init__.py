"""Every kind of stage, by the name that a plan gives as `control`."""

from sequences.control import Stage
from sequences.controls import continuous, cpmg, custom, dpss, fd_dpss, pulsed_dpss, swept_lock

KINDS: dict[str, type[Stage]] = {
    "fd-dpss": fd_dpss.FiniteDifferenceDpss,
    "dpss": dpss.Dpss,
    "pulsed-dpss": pulsed_dpss.PulsedDpss,
    "cpmg": cpmg.Cpmg,
    "xy8": cpmg.Xy8,
    "alvarez-suter": cpmg.AlvarezSuter,
    "ramsey": cpmg.Ramsey,
    "hahn-echo": cpmg.HahnEcho,
    "rotary-echo": continuous.RotaryEcho,
    "spin-lock": continuous.SpinLock,
    "swept-lock": swept_lock.SweptLock,
    "custom": custom.Custom,
}
