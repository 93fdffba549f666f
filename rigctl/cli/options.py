"""The arguments and options that commands have in common."""

import re
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

PlanPath = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan file.")]
RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="A run file.")]
RigName = Annotated[str, typer.Option("--rig", metavar="RIG", help="A rig file or a built-in rig.")]
Seed = Annotated[
    int | None, typer.Option(min=0, help="Replaces the plan's seed, and seeds a simulated rig.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of text.")]
EstimatorName = Annotated[
    str | None, typer.Option(metavar="NAME", help="One of {rigctl.analysis.estimators:ESTIMATORS}.")
]
NoCorrections = Annotated[
    bool, typer.Option("--no-corrections", help="Use the paper's bare first-order formula.")
]
PlotPath = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write a figure: .png, .pdf or .svg.")
]


def option(metavar: str, help_: str, *names: str, default: Any = None, **limits: Any) -> Any:
    """With `...` as its default, an option is required."""
    return typer.Option(default, *names, metavar=metavar, help=help_, **limits)


def flag(name: str, help_: str) -> Any:
    return typer.Option(False, name, help=help_)


class Listing(TyperCommand):
    """In an option's help, {module:REGISTRY} lists that registry, which loads only for --help."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        for parameter in self.params:
            if text := getattr(parameter, "help", None):
                listed = re.sub(r"{(\S+)}", lambda found: ", ".join(resolve_name(found[1])), text)
                vars(parameter)["help"] = listed
        super().format_help(ctx, formatter)
