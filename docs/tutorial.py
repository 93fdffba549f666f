"""Run the tutorial as one block, and put in its output and figures: `python docs/tutorial.py`."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PAGE = Path(__file__).with_suffix(".md")
STEP = re.compile(r"```sh\n(?P<commands>.*?)```\n\n```text\n(?P<output>.*?)```", re.DOTALL)
FIGURES = ("calibration", "first", "survey")
_NEXT = "<next step>"


def outputs_in(folder: Path) -> list[str]:
    """Return what each step prints, when all are pasted into one shell. A failure ends it."""
    steps = [step["commands"] for step in STEP.finditer(PAGE.read_text(encoding="utf-8"))]
    script = "set -e -o pipefail\n" + f"echo '{_NEXT}'\n".join(steps)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "RIGCTL_HOME": str(folder / ".home")}
    ended = subprocess.run(
        ["bash"], input=script, cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )
    if ended.returncode:
        raise RuntimeError(ended.stderr)
    return ended.stdout.replace(f"{folder.resolve()}{os.sep}", "").split(f"{_NEXT}\n")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        outputs = iter(outputs_in(Path(name)))
        for figure in FIGURES:
            shutil.copy(
                Path(name, f"{figure}.png"), PAGE.parent / "images" / f"tutorial-{figure}.png"
            )

    def rewritten(step: re.Match[str]) -> str:
        return f"```sh\n{step['commands']}```\n\n```text\n{next(outputs).lstrip(chr(10))}```"

    PAGE.write_text(STEP.sub(rewritten, PAGE.read_text(encoding="utf-8")), "utf-8", newline="\n")


if __name__ == "__main__":
    main()
