"""Serving a simulated rig over SCPI, with a rig file that points at it."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import tomlkit

from rigctl.errors import InputError
from rigctl.model.rig import Rig, load_rig
from rigctl.schema.keys import to_document
from rigctl.station.simulation import build_bench
from rigctl.store.files import replacing
from sim_backend import DRIVERS, Bench, Faults, serve

_HEADER = "# Written by `rigctl emulate`. These addresses hold only while it runs.\n"
_SEAL = "# It is not replaced once it has been edited, and differs from "


@contextmanager
def emulating(
    rig: Rig, seed: int, faults: Faults | None = None, ports: Mapping[str, int] | None = None
) -> Iterator[tuple[Rig, Bench]]:
    """Yield a rig of loopback addresses, which knows nothing of the simulated ion."""
    bench = build_bench(rig, seed)
    with ExitStack() as serving:
        try:
            emulator = serving.enter_context(serve(bench, faults, ports))
        except OSError as error:
            taken = ", ".join(map(str, (ports or {}).values())) or "of loopback"
            raise InputError(f"cannot listen on the ports {taken}: {error.strerror}") from error
        sections = {
            role: replace(
                getattr(rig, role), driver=driver, address=getattr(emulator, role), options={}
            )
            for role, driver in DRIVERS.items()
        }
        # An emulated counter is armed at once.
        sections["counter"] = replace(sections["counter"], options={"arm_delay_s": "0"})
        name, link = f"emulated-{rig.name}", replace(rig.link, visa="@py")
        yield replace(rig, name=name, emulated=True, simulation=None, link=link, **sections), bench


def _is_ours(path: Path) -> bool:
    return path.is_file() and path.read_bytes().startswith(_HEADER[:-1].encode())


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _history_name(original: Rig, path: Path) -> str:
    """Calibrations outlive a restart of the emulator, but never pass to another simulated ion."""
    return f"{path.stem}-{_digest(json.dumps(to_document(original)))}.calibrations.jsonl"


def _was_edited(path: Path) -> bool:
    below_header = path.read_text(encoding="utf-8", errors="replace").partition("\n")[2]
    seal, _, text = below_header.partition("\n")
    return seal.startswith(_SEAL) and seal != _SEAL + _digest(text)


def ports_in(path: Path, original: Rig) -> dict[str, int]:
    """Return the ports of a rig file that `write_rig` wrote, and none if there is no such file."""
    if not _is_ours(path):
        return {}
    rig = load_rig(path)
    if rig.name.startswith("emulated-") and rig.name != f"emulated-{original.name}":
        raise InputError(f"{path}: is for {rig.name}, not {original.name}. Give the same --rig")
    found = {
        role: re.search(r"::(\d+)::SOCKET$", getattr(rig, role).address or "") for role in DRIVERS
    }
    return {role: int(port[1]) for role, port in found.items() if port and int(port[1]) < 2**16}


def write_rig(wired: Rig, original: Rig, path: Path) -> None:
    """It replaces only a file that it wrote itself, and that nobody has edited."""
    if path.is_file() and path.stat().st_size and not _is_ours(path):
        raise InputError(f"{path}: exists, and was not written by emulate. Choose another name")
    if _is_ours(path) and _was_edited(path):
        raise InputError(f"{path}: has been edited. Use --keep-ports, or choose another name")
    document = {"calibrations": ""} | to_document(wired)
    text = tomlkit.dumps(document | {"calibrations": _history_name(original, path)})
    with replacing(path, toml=True) as draft:
        draft.write_text(f"{_HEADER}{_SEAL}{_digest(text)}\n{text}", encoding="utf-8")
