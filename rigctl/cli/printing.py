"""Printing warnings, JSON and progress."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rigctl.api.turn import Turn

_REDRAW_S = 0.1  # a simulation takes a thousand blocks a second


def warn(message: str) -> None:
    from rigctl.text import printable

    with suppress(OSError):  # a closed terminal must not end a run that ignores it
        print(printable(message), file=sys.stderr)


def print_json(data: Any) -> None:
    from rigctl.text import json_data

    print(json.dumps(json_data(data), indent=2))


@contextmanager
def progress_bar(label: str) -> Iterator["Turn"]:
    """Show progress on standard error: a live bar on a terminal, or a line at times in a log."""
    from rich import progress as rich
    from rich.console import Console

    from rigctl.api.turn import Progress, Turn
    from rigctl.text import span

    console = Console(stderr=True)
    bar = rich.Progress(
        rich.TextColumn(label),
        rich.BarColumn(),
        rich.TextColumn("{task.completed}/{task.total} blocks"),
        rich.TimeRemainingColumn(elapsed_when_finished=True),
        rich.TextColumn("left"),
        console=console,
        disable=not console.is_terminal,
        speed_estimate_period=600,
        transient=True,
    )
    task, told_at_s = bar.add_task(label, total=1, visible=False), 0.0
    shown_at_s = -_REDRAW_S

    def on_block(now: Progress) -> None:
        nonlocal told_at_s, shown_at_s
        if time.monotonic() < shown_at_s + _REDRAW_S:
            return
        shown_at_s = time.monotonic()
        if not bar.tasks[0].visible:  # blocks from before a resume say nothing of the pace
            bar.reset(task, completed=now.blocks, total=now.total_blocks, visible=True)
        bar.update(task, completed=now.blocks, total=now.total_blocks)
        elapsed, left = bar.tasks[0].elapsed or 0.0, bar.tasks[0].time_remaining
        if not console.is_terminal and left is not None and elapsed > 2 + 1.5 * told_at_s:
            told_at_s = elapsed
            warn(f"{label}: {now.blocks}/{now.total_blocks} blocks, {span(left)} left")

    bar.start()
    try:
        yield Turn(on_block)
    finally:
        with suppress(OSError):
            bar.stop()
