"""A program as an E8267D's sequence files, which it keeps in the same flash as its firmware.

A file lists the names of volatile segments, and not their samples. So programs that differ only in
their samples share their files. Each file is named by its contents, and is written only if the
instrument lacks that name.
"""

import hashlib

from drivers.roles import Program

PREFIX = "RCTL_"  # of every file that is ours. It is short, since each step sends a name


def segment_name(bank: int, place: int) -> str:
    return f"{PREFIX}{bank:X}_{place:X}"


def sequence_files(program: Program, nested: bool = True) -> dict[str, str]:
    """Return the command that defines each file, by its name. The last file plays the program."""
    names = [segment_name(program.bank, place) for place in range(len(program.segments))]
    steps = zip(program.steps.tolist(), program.repeats.tolist(), strict=True)
    entries = [f'"WFM1:{names[step]}",{repeats},ALL' for step, repeats in steps]
    files: dict[str, str] = {}

    def define(listed: list[str]) -> str:
        text = ",".join(listed)
        name = f"{PREFIX}S{hashlib.sha256(text.encode()).hexdigest()[:16].upper()}"
        files[name] = f':RAD:ARB:SEQ "SEQ:{name}",{text}'
        return name

    outer, done = [], 0
    for stretch in program.passes if nested else ():
        inner = define(entries[stretch.start : stretch.stop])
        outer += [*entries[done : stretch.start], f'"SEQ:{inner}",1,ALL']
        done = stretch.stop
    define(outer + entries[done:])
    return files
