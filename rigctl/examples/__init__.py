"""The example plans and rigs. The first line of each file says what it is."""

from pathlib import Path

BUILT_IN_RIGS = ("sim", "ideal", "sim-rough", "sim-lab", "transmon")
_PATHS = {path.stem: path for path in sorted(Path(__file__).parent.glob("*/*.toml"))}


def paths() -> dict[str, Path]:
    """List the plans first, and then the rigs."""
    return dict(_PATHS)


def text(name: str) -> str:
    return paths()[name].read_text(encoding="utf-8")


def is_plan(name: str) -> bool:
    return paths()[name].parent.name == "plans"


def summary(name: str) -> str:
    return text(name).partition("\n")[0].lstrip("# ")
