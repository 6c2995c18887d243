"""Each command: its own flags, the call that it makes, and what it prints."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import distflow
from distflow.cli import options, status
from distflow.graph import families
from distflow.running.search_options import SEARCH_LIMITS, SEARCH_OPTIONS
from distflow.support.errors import DistflowError, InputError
from distflow.support.files import check_destination, free_name
from distflow.support.options import WithCommas, in_words, split


def _file(text: str) -> Any:
    return Option(metavar="FILE", help=text)


def _count(text: str) -> Any:
    return Option(metavar="N", help=text)


_FailureFile = Annotated[
    Path | None, _file("Where to write a failing scenario. Default: failure.toml.")
]


@options.with_flags(options.run_flags(), options.network_flags())
def run(
    files: Annotated[
        list[str] | None,
        Argument(
            metavar="FILE...",
            help="Scenarios or their folders, network files, example:NAME, or - for stdin.",
        ),
    ] = None,
    json: options.Json = False,
    verbose: Annotated[
        bool, Option("--verbose", help="Print every count and every check.")
    ] = False,
    paths: Annotated[bool, Option("--paths", help="Split the flow into paths.")] = False,
    steps: Annotated[
        bool, Option("--steps", help="Print a table of every pulse or action.")
    ] = False,
    markdown: Annotated[
        bool, Option("--markdown", help="Print only the table of pulses, as Markdown.")
    ] = False,
    flow_out: Annotated[Path | None, _file("Write the flow as .csv, .graphml or .sol.")] = None,
    trace: Annotated[Path | None, _file("Write every event as JSON Lines; .gz compresses.")] = None,
    html: Annotated[Path | None, _file("Write a page that replays the run.")] = None,
    draw: Annotated[Path | None, _file("Draw the flow and the cut as .png, .svg or .pdf.")] = None,
    pulse: Annotated[
        str | None, Option(metavar="[STAGE:]N", help="Draw the state after this pulse instead.")
    ] = None,
    **flags: Any,
) -> None:
    """Run a protocol, and count its time and messages.

    The default protocol is Goldberg's, which finds a maximum flow.
    """
    wanted = {key: value for key, value in locals().items() if key not in ("files", "flags")}
    from distflow.cli.outputs import Outputs

    outputs, names = Outputs(**wanted), _expand_folders(files) if files else [None]
    if outputs.files and len(names) > 1:
        raise InputError("--flow-out, --trace, --html and --draw take one input at a time")
    statuses: list[int] = []
    for name in names:
        try:
            print(end="\n" if statuses and not json else "")
            statuses.append(status.status_of(outputs.run(options.read(name, flags)).verdict))
        except DistflowError as error:
            statuses.append(status.complain(error))
        if statuses[-1] == status.INTERRUPTED:
            break
    if len(statuses) > 1:
        status.tell(f"{statuses.count(status.DONE)} of {len(statuses)} inputs passed.")
    raise Exit(status.gravest(statuses))


def _expand_folders(names: list[str]) -> list[str]:
    expanded = []
    for name in names:
        if not Path(name).is_dir():
            expanded.append(name)
            continue
        found = [str(path) for path in Path(name).iterdir() if path.suffix.lower() == ".toml"]
        if not found:
            raise InputError(f"{name}: the folder holds no .toml scenarios")
        expanded += sorted(found)
    return expanded


@options.with_flags(
    options.flags_of(SEARCH_LIMITS),
    options.run_flags("mode", "synchronizer"),
    options.network_flags(),
)
def compare(
    file: options.OneFile = None,
    seeds: Annotated[int, Option(metavar="N", help="How many delay seeds to try.")] = 3,
    modes: Annotated[
        str,
        Option(
            "--mode",
            metavar="A,B",
            help="Modes to compare with sync: async, sequential, buckets, pram.",
        ),
    ] = "async",
    synchronizers: Annotated[
        str | None,
        Option(
            "--synchronizer",
            metavar="A,B",
            help="The synchronizers to compare. Default: alpha,beta,gamma.",
        ),
    ] = None,
    table: Annotated[Path | None, _file("Write the table as .md, .csv or .tex.")] = None,
    exhaustive: Annotated[
        bool, Option("--exhaustive", help="Compare under every schedule, not only some seeds.")
    ] = False,
    out: _FailureFile = None,
    json: options.Json = False,
    **flags: Any,
) -> None:
    """Compare sync mode with async mode under each synchronizer.

    Exits with 1 if the flow or the payload differs between any two runs. With --exhaustive it
    exits with 0 only if they are equal under every schedule, and with 3 if that is undecided.
    """
    from distflow.reports.comparison import TABLE_EXTENSIONS, print_comparison, write_table
    from distflow.reports.searches import as_json, equivalence_lines
    from distflow.reports.text import console

    if table and exhaustive:
        raise InputError("--table holds the times of runs, so it does not go with --exhaustive")
    wanted = {key: flags.pop(key) for key in SEARCH_LIMITS}
    wanted |= {"exhaustive": exhaustive, "seeds": seeds, "modes": split(modes), "out": out}
    spec, named = options.read(file, flags), None if synchronizers is None else split(synchronizers)
    if table:
        check_destination(table, TABLE_EXTENSIONS, spec.files)
    comparison: Any = distflow.compare(spec, synchronizers=named, **wanted)
    if exhaustive and out is None and comparison.verdict.fails:
        comparison = comparison.saved_to(free_name(Path("failure.toml")))
    if exhaustive and json:
        for search in comparison.searches.values():
            print(as_json(search, spec.network.origin.name))
    elif exhaustive:
        status.say(*equivalence_lines(comparison, spec.network.origin.name))
    elif json:
        for result in comparison.results:
            print(result.to_json())
        for difference in comparison.differences:
            status.tell(difference)
    else:
        print_comparison(comparison, console())
    if table:
        write_table(comparison, table)
    raise Exit(status.status_of(comparison.verdict))


@options.with_flags(
    {"family": options.several("Families", "family"), "n": options.several("Sizes", "n")},
    options.flags_of(options.OF_A_SWEEP),
    options.run_flags("seed", crossing=True),
    options.network_flags("family", "n", "shuffle"),
)
def sweep(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the table and the plots.")],
    files: Annotated[
        list[str] | None,
        Argument(metavar="[FILE]...", help="A scenario with a [sweep] table, or network files."),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    plots: Annotated[bool, Option(help="Draw the figures.")] = True,
    **flags: Any,
) -> None:
    """Measure how time and messages grow.

    It runs every combination of the given networks and settings, and fits growth rates.

    After an interruption, the same command goes on where it stopped.
    """
    from distflow.reports.sweep import print_sweep
    from distflow.reports.text import console
    from distflow.studies.sweeps.driver import UnverifiedResumeWarning

    given = options.keywords(flags, crossing=True)
    for key, kind in (("family", str), ("n", int), ("y", str)):
        if key in given:
            given[key] = options.split_values(key, given[key], kind)
    lists = options.key_values("vary", given.get("vary", []))
    given["vary"] = {key.strip(): WithCommas(text) for key, text in lists.items()}
    with warnings.catch_warnings(), status.resumable(out):
        # The summary has the same sentence among its notes.
        warnings.simplefilter("ignore", UnverifiedResumeWarning)
        result = distflow.sweep(
            *files or (), out=out, workers=workers, scheduler=scheduler, plots=plots, **given
        )
    print_sweep(result, console())
    status.tell(f"Results are in {out / 'results.csv'}")
    raise Exit(status.status_of(result.verdict))


@options.with_flags(options.run_flags(only=("protocol", "params", "checks", "engine")))
def claims(
    files: Annotated[
        list[str] | None,
        Argument(
            metavar="[FILE]...", help="Scenarios with [[claim]] tables. Default: the paper's."
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the runs, table and failures there.")
    ] = None,
    only: Annotated[
        list[str] | None, Option(metavar="NAME", help="Test this claim alone. May be repeated.")
    ] = None,
    large: Annotated[
        bool, Option("--large", help="Run the first size in more_n, even for a decided claim.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
    **flags: Any,
) -> None:
    """Test what is claimed of a protocol, by default the claims of Goldberg's paper.

    It exits with 1 if a claim fails, and otherwise with 3 if one is undecided. With --out, the same
    command goes on after an interruption.
    """
    from distflow.reports.claims import json_lines, print_claims
    from distflow.reports.text import console

    given = options.keywords(flags)
    given |= {"large": large, "only": only or (), "workers": workers, "scheduler": scheduler}
    with status.resumable(out):
        found = distflow.claims(*files or (), out=out, failures=".", **given)
    if json:
        print(json_lines(found), end="")
    else:
        print_claims(found, console())
    if out is not None:
        status.tell(f"The table and the figures are in {out}")
    raise Exit(status.status_of(found.verdict))


@options.with_flags(options.flags_of(SEARCH_OPTIONS), options.run_flags(), options.network_flags())
def explore(
    file: options.OneFile = None,
    runs: Annotated[int | None, _count("How many schedules to sample. Default: 100.")] = None,
    exhaustive: Annotated[
        bool, Option("--exhaustive", help="Try every order of events, on a small network.")
    ] = False,
    shrink: Annotated[bool, Option(help="Shrink a sampled failure to a small network.")] = True,
    json: Annotated[bool, Option("--json", help="With --exhaustive: print JSON.")] = False,
    most: Annotated[
        str | None,
        Option(
            metavar="COUNT",
            help="With --exhaustive: write a run that reaches the most of a count, to --out or "
            "most.toml.",
        ),
    ] = None,
    out: _FailureFile = None,
    **flags: Any,
) -> None:
    """Look for a schedule that breaks a protocol.

    It samples adversarial schedules, or with --exhaustive tries all of them.

    A failure is written as a scenario that replays it. A sampled one is also shrunk to a smaller
    network of the same kind.
    Sampling starts with the default synchronizer and delay model, and then varies both, unless
    you give --synchronizer or --delay.
    """
    from distflow.reports.searches import as_json, exploration_lines, lines_of

    if (json or most) and not exhaustive:
        raise InputError(f"--{'json' if json else 'most'} goes with --exhaustive")
    wanted = {key: flags.pop(key) for key in SEARCH_OPTIONS}
    wanted |= {"exhaustive": exhaustive, "runs": runs, "shrink": shrink}
    spec = options.read(file, flags)
    if spec.expected:
        status.tell("Note: [expect] is not checked by explore.")
    found: Any = distflow.explore(spec, out=out, **wanted)
    if out is None and found.failure:
        found = found.saved_to(free_name(Path("failure.toml")))
    name = spec.network.origin.name
    if json:
        print(as_json(found, name))
    else:
        status.say(*lines_of(found, name) if exhaustive else exploration_lines(found))
    if most and found.counts:
        # Before a name is taken for the file, so that an error leaves none behind.
        found.run_with_most(most)
        path = out or free_name(Path("most.toml"))
        status.tell(f"The most {most}: {found.save_most(most, path)}")
    raise Exit(status.status_of(found.verdict))


@options.with_flags(
    options.run_flags("engine", "schedule", "max_rounds", "count_setup"),
    options.network_flags("n"),
)
def worst(
    maximize: Annotated[str, Option(metavar="COUNT", help="Any count, such as messages or time.")],
    file: options.OneFile = None,
    n: Annotated[
        int | None, Option("--n", metavar="N", help="Search networks of N vertices.")
    ] = None,
    runs: Annotated[
        int | None, _count("How many runs. Default: 1,600 to 48,000, by engine.")
    ] = None,
    out: Annotated[Path | None, _file("The scenario to write. Default: worst.toml.")] = None,
    workers: Annotated[
        int | None, _count("How many processes. Default: all cores, up to 16.")
    ] = None,
    json: options.Json = False,
    **flags: Any,
) -> None:
    """Search for the run with the highest count.

    With --n it searches networks, and for an event-driven protocol their schedules too. With a
    FILE or --family it searches the schedules on that network. Ctrl-C keeps the best so far.
    """
    from distflow.reports.worst import worst_json, worst_lines, write_worst

    given = options.keywords(flags | {"n": n})
    found = distflow.worst(file, maximize=maximize, runs=runs, out=out, workers=workers, **given)
    if out is None:
        found = write_worst(found, free_name(Path("worst.toml")))
    if json:
        print(worst_json(found))
    else:
        status.say(*worst_lines(found))
    raise Exit(status.status_of(found.verdict))


def replay(
    trace: Annotated[Path, Argument(metavar="TRACE", help="A file from `distflow run --trace`.")],
    html: Annotated[Path, Option(metavar="FILE", help="The page to write.")],
) -> None:
    """Make a page that replays a trace."""
    from distflow.reports.replay.data import PageData
    from distflow.reports.replay.page import build_page
    from distflow.running.traces import read_trace

    check_destination(html, (), [trace])
    data = PageData()
    read_trace(trace, data)
    if not data.ended:
        status.tell(f"warning: {trace}: the trace is cut off; it has {data.events:,} whole events")
    build_page(data).save(html)
    status.say(f"Wrote {html}, with {data.events:,} events")


@options.with_flags(options.network_flags())
def info(file: options.OneFile = None, json: options.Json = False, **flags: Any) -> None:
    """Show what a file was read as, without running it."""
    from distflow.graph.survey import describe
    from distflow.reports.info import print_info
    from distflow.reports.text import console
    from distflow.running.result import RESULT_FORMAT
    from distflow.running.scenario import WITHOUT_CODE
    from distflow.support.json_lines import dumps, plain

    found = describe(options.read(file, flags | WITHOUT_CODE).network)
    if json:
        print(dumps({"format": RESULT_FORMAT} | {key: plain(found[key]) for key in found}))
    else:
        print_info(found, console())


def generate(
    family: Annotated[str, Argument(metavar="FAMILY", help=f"{in_words(families.FAMILIES)}.")],
    n: Annotated[int, Option("--n", metavar="N", help="About how many vertices to build.")],
    seed: Annotated[int, Option(metavar="N", help="Seed of the random choices.")] = 0,
    degree: Annotated[
        int | None, Option(metavar="D", help="Mean degree of the random family. Default: 4.")
    ] = None,
) -> None:
    """Print a generated network as DIMACS."""
    from distflow.formats.dimacs import dimacs_lines

    network = families.generate(family, n, seed, degree)
    for note in network.origin.notes:
        status.tell(note)
    sys.stdout.writelines(dimacs_lines(network))
    sys.stdout.flush()


def examples(
    copy_to: Annotated[
        Path | None, Option(metavar="DIR", help="Copy the scenarios there, to read or change.")
    ] = None,
) -> None:
    """List the shipped scenarios, which run as example:NAME."""
    import tomllib

    from distflow.running import scenario as shipped

    if copy_to is not None:
        status.say(f"Copied {shipped.copy_examples(copy_to)} files to {copy_to}")
        return
    for name, path in shipped.examples().items():
        title = tomllib.loads(path.read_text(encoding="utf-8"))["title"]
        print(f"{shipped.PREFIX + name:<28}{title}")


def protocols(json: options.Json = False) -> None:
    """List the built-in protocols, and what each needs."""
    from distflow.running.catalogue import catalogue
    from distflow.support.json_lines import dumps

    if json:
        for entry in catalogue():
            print(dumps(entry))
        return
    rows = [("name", "kind", "needs", "what it does")]
    rows += [
        (e["name"], e["kind"], ", ".join(e["needs"]) or "-", e["summary"]) for e in catalogue()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
