"""Modelled rig time: what a run would take on hardware, however fast it is simulated."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Costs:
    message_s: float = 5e-3
    bytes_per_s: float = 1e6  # in either direction
    arm_s: float = 0.2  # to switch the ARB on


@dataclass
class RigClock:
    """Messages that are sent while a sequence plays cost nothing, until they outlast it."""

    costs: Costs
    elapsed_s: float = 0.0
    playing_s: float = 0.0
    messages: int = 0
    _play_ends_s: float = 0.0

    def charge_message(self, size: int) -> None:
        self.messages += 1
        self.elapsed_s += self.costs.message_s + size / self.costs.bytes_per_s

    def charge_arming(self) -> None:
        self.elapsed_s += self.costs.arm_s

    def play(self, duration_s: float) -> None:
        self.wait()
        self.playing_s += duration_s
        self._play_ends_s = self.elapsed_s + duration_s

    def cut_short(self, unplayed_s: float) -> None:
        self.playing_s -= unplayed_s
        self._play_ends_s -= unplayed_s

    def wait(self) -> None:
        """Let the sequence finish."""
        self.elapsed_s = max(self.elapsed_s, self._play_ends_s)

    @property
    def busy(self) -> bool:
        return self.elapsed_s < self._play_ends_s
