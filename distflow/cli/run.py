"""`distflow run`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from distflow.cli import inputs, options, status
from distflow.errors import DistflowError, InputError


@options.with_flags(options.MODE, *options.ONE_NETWORK)
def run(
    files: Annotated[
        list[str] | None,
        Argument(
            metavar="FILE...",
            help="Scenarios or their folders, network files, example:NAME, or - for stdin.",
        ),
    ] = None,
    json: options.Json = False,
    paths: Annotated[bool, Option("--paths", help="Split the flow into paths.")] = False,
    flow_out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the flow as .csv, .graphml or DIMACS .sol.")
    ] = None,
    **flags: Any,
) -> None:
    """Find a maximum flow, and count its time and messages."""
    names = inputs.expand_folders(files) if files else [None]
    if flow_out and len(names) > 1:
        raise InputError("--flow-out takes one input at a time")
    statuses: list[int] = []
    for name in names:
        try:
            print(end="\n" if statuses and not json else "")
            statuses.append(_run_one(name, flags, json, paths, flow_out))
        except DistflowError as error:
            statuses.append(status.complain(error))
        if statuses[-1] == status.INTERRUPTED:
            break
    if len(statuses) > 1:
        status.tell(f"{statuses.count(status.DONE)} of {len(statuses)} inputs passed.")
    raise Exit(status.gravest(statuses))


def _run_one(
    name: str | None, flags: Mapping[str, Any], json: bool, paths: bool, flow_out: Path | None
) -> int:
    from distflow.experiments.job import prepare
    from distflow.files import check_destination
    from distflow.reports.flow_files import FLOW_EXTENSIONS, write_flow
    from distflow.reports.summary import print_paths, print_summary
    from distflow.reports.text import console

    scenario = inputs.load(name, flags)
    if flow_out:
        check_destination(flow_out, FLOW_EXTENSIONS, scenario.files)
    result = scenario.judge(inputs.watched(prepare(scenario.network, scenario.settings)))
    if json:
        print(result.to_json(paths=paths), flush=True)
    else:
        print_summary(result, console())
        if paths:
            print_paths(result, console())
    if flow_out and result.has_sound_flow:
        write_flow(flow_out, scenario.network, result)
    elif flow_out:
        status.tell(f"There is no verified flow, so {flow_out} was not written.")
    return status.status_of(result)
