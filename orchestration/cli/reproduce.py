"""The command that runs the paper's experiments."""

import itertools
import os
from typing import Annotated

from typer import Argument, Option

import advectnet
from advectnet.cli import options as shared
from advectnet.cli.options import given, option
from advectnet.cli.printing import print_json


def reproduce(
    experiment: Annotated[
        str, Argument(metavar="EXPERIMENT", help="test1, test2, test3, scaling or satellite.", show_default=False)
    ],
    files: Annotated[
        list[str] | None, Argument(metavar="[FILE...]", help="Images for satellite. Without any, generated clouds.")
    ] = None,
    method: Annotated[
        str | None, option("local (the default), semi-local, global, global-block or coupled.", "METHOD")
    ] = None,
    elements: Annotated[int | None, option("Elements along a side. By default, the paper's.", "K")] = None,
    as_printed: Annotated[bool, Option("--as-printed", help="Use the paper's settings, not the working ones.")] = False,
    out: Annotated[str | None, option("Folder for the plots [EXPERIMENT-plots; none with --json].", "DIR")] = None,
    compare: Annotated[
        str | None, option("Mesh on which the tests compare filters [coarse; none without plots].", "none|coarse|full")
    ] = None,
    full: Annotated[bool, Option("--full", help="scaling: run the finest mesh on to t = 1.5.")] = False,
    variable: Annotated[str | None, option("satellite: the variable to read.", "NAME", "--var")] = None,
    every: Annotated[int | None, option("satellite: assimilate one frame in N; others give the flow [2].", "N")] = None,
    frames: Annotated[int | None, option("satellite: frames to assimilate [14].", "N")] = None,
    backend: shared.Backend = None,
    blocks: shared.Blocks = None,
    threads: shared.Threads = None,
    address: shared.Address = None,
    nodes: shared.Nodes = None,
    as_json: shared.Json = False,
) -> None:
    """Run one of the paper's experiments, and print its figures beside ours."""
    arguments = given(locals(), "files", "as_json")
    if out is None and not as_json:
        names = (f"{experiment}-plots" + (f"-{n}" if n > 1 else "") for n in itertools.count(1))
        arguments["out"] = next(name for name in names if not os.path.lexists(name))
    result = advectnet.reproduce(source=files or None, **arguments)
    if as_json:
        table = [dict(zip(("what", "paper", "ours"), row, strict=True)) for row in result.table]
        print_json(result.figures | {"table": table, "notes": result.notes, "plots": result.plots})
    else:
        print(result)
