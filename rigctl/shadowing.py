"""Our packages have common names, which a lab's own modules can hide."""

from importlib.util import find_spec
from pathlib import Path

# A module or folder that only our package of that name has.
_LANDMARKS = {"drivers": "roles.py", "sequences": "declare.py", "sim_backend": "emulator"}


def refuse_shadowing() -> None:
    for name, landmark in _LANDMARKS.items():
        spec = find_spec(name)
        if spec and spec.origin and not _is_ours(Path(spec.origin), landmark):
            raise ImportError(
                f"{spec.origin} hides rigctl's own package '{name}'. Rename it, or run from "
                "another folder"
            )


def _is_ours(origin: Path, landmark: str) -> bool:
    return origin.name == "__init__.py" and origin.with_name(landmark).exists()
