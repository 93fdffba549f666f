"""Commands that talk to a rig without running a plan."""

import typer

app = typer.Typer()
