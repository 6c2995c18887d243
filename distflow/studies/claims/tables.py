"""A scenario's `[[claim]]` tables, each checked and turned into the runs that test it.

A claim is a sweep with a question. Its own keys state the question, and all others lie over the
scenario's `[network]`, `[run]` and `[sweep]`.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from itertools import product
from typing import Any

import attrs

from distflow.formats.text import read_text
from distflow.kernel.packets import OWN_ACK, reported_as
from distflow.pool.imports import imports_within
from distflow.protocol.base import handlers_of
from distflow.running.catalogue import problem_of
from distflow.running.choices import ProtocolChoice, choose_protocol
from distflow.running.layers import Tables, code_in_scenario
from distflow.running.result import METRICS, OVERHEAD_KINDS
from distflow.running.runner import prepare
from distflow.running.scenario import parse_scenario, resolve
from distflow.running.search_options import SEARCH_OPTIONS
from distflow.running.settings import ORIGINS, RUN_OPTIONS, Settings
from distflow.running.sources import SCHEMA
from distflow.running.spec import RunSpec
from distflow.running.tables import Schema, check_table
from distflow.studies.claims.cases import (
    EVERY_GRAPH,
    LARGEST_IN_THE_ATLAS,
    assignments,
    network_of,
    on_every_graph,
    with_all_values,
)
from distflow.studies.formulas import Formula, NoValueError
from distflow.studies.growth import FEWEST_SIZES, LEAST_SPAN, are_enough
from distflow.studies.limits import CLAIM_RUNS, at_most
from distflow.studies.rows import SweepRun, engine_for
from distflow.studies.sweeps.axes import SWEEP_KEYS, listed
from distflow.studies.sweeps.derived import NETWORK_SIZES, numbers_in, with_derived
from distflow.studies.sweeps.plan import plan_of_tables, refuse_bad_input, time_limit_in
from distflow.studies.view import SEEDS, SERIES, Column, as_number, varying
from distflow.support.errors import InputError, located, quoted, unknown, whole_number

PAPER, RIVAL = "example:paper", "rival"
SIZES = (*NETWORK_SIZES, "links", "height")
#: The chance that all the intervals of a sampled claim contain their true values.
CONFIDENCE = 0.95
LIMITS = ("at_most", "at_least", "equals")
_FORMULAS = ("count", *LIMITS, "order", "instead", "probability")
_WORDS = {"most_words", "words_per_port"}
_METRICS_OF_OWN = ("pulses", "sync_messages")
_METRICS_OF_MACHINES = ("operations", "steps", "processors", "work")
#: For each fault of a timed run, the budgets of a search that stand in for it.
_BUDGETS = {
    **dict.fromkeys(["loss", "down"], ("losses",)),
    "duplicate": ("duplicates",),
    "crash": ("crashes", "recoveries"),
}
_OWN_KEYS: Schema = {
    **dict.fromkeys(["text", "name", "section", "note", "against", "check"], (str,)),
    **dict.fromkeys(["count_name", "bound_name", "statistic"], (str,)),
    **dict.fromkeys(_FORMULAS, (str, int, Decimal)),
    **dict.fromkeys(["exhaustive", "tight", "strictly"], (bool,)),
    **{key: (option.kind,) for key, option in SEARCH_OPTIONS.items()},
    "every_graph_up_to": (int,),
    **dict.fromkeys(["every_input", "more_n"], (list,)),
    "variant": (dict,),
}
_EXCLUSIVE = [
    ("tight", "strictly"),
    ("instead", "tight"),
    ("instead", "strictly"),
    ("against", "exhaustive"),
    ("check", "count"),
    ("probability", "order"),
    ("probability", "statistic"),
    ("every_graph_up_to", "order"),
]


@attrs.frozen(kw_only=True, eq=False)
class Claim:
    """One `[[claim]]` of a scenario, with the runs that test it."""

    #: Its scenario as it was named, and its table there.
    file: str
    table: Mapping[str, Any]
    name: str
    count: Formula | None = None
    at_most: Formula | None = None
    at_least: Formula | None = None
    equals: Formula | None = None
    #: The least probability with which a run keeps the limits, or passes its checks.
    probability: Formula | None = None
    order: Formula | None = None
    #: The order that must hold where `order` is not expected to.
    instead: Formula | None = None
    rival: ProtocolChoice | None = None
    #: The options of the search, if it covers every schedule.
    search: Mapping[str, Any] | None = None
    #: The one count that `count` scales and shifts, if so and if its limits name no count.
    linear_in: str | None = None
    #: The runs to make first, and then those of each further size. Empty if it does not apply.
    batches: Sequence[Sequence[SweepRun]] = ()
    time_limit: float | None = None
    derived: Mapping[str, Formula] = attrs.field(factory=dict)
    #: What its runs range over, but for their sizes.
    family: str = ""
    ranges: tuple[str, ...] = ()
    families: Sequence[str] = ()
    #: Whether its runs are all the cases of a size, and not samples, so that the worst one counts.
    is_enumerated: bool = False
    #: "n", and the column of each varied number. The first is the variable of its order.
    axes: Sequence[str] = ("n",)
    #: The columns in which its runs differ, apart from n.
    varied: Sequence[str] = ()
    #: The sizes of all its batches.
    sizes: frozenset[int] = frozenset()

    @property
    def formulas(self) -> list[Formula]:
        """All the formulas that the claim states: its count, limits, orders and probability."""
        return [formula for key in _FORMULAS if (formula := getattr(self, key))]

    @property
    def names(self) -> list[str]:
        """The counts and variables that its formulas use."""
        return [name for formula in self.formulas for name in formula.names]

    @property
    def limits(self) -> list[tuple[Formula, bool]]:
        """Each limit on its count, and whether it is an upper one. An equality is both."""
        upper = [(formula, True) for formula in (self.at_most, self.equals) if formula]
        return upper + [(formula, False) for formula in (self.at_least, self.equals) if formula]

    @property
    def is_statistical(self) -> bool:
        """Whether it limits a mean or a probability, which no single run can refute."""
        return bool(self.probability or (self.limits and "statistic" in self.table))

    @property
    def is_sampled(self) -> bool:
        """Whether it limits a mean or a probability that is estimated from seeds, not searched."""
        return self.is_statistical and self.search is None

    def rivals_run(self, run: SweepRun) -> SweepRun:
        """Return the same run with the rival protocol that the claim's `against` names."""
        own = run.base.settings
        settings = own.updated(protocol=self.rival, params={})
        settings = settings.updated(links=None) if settings.has_rounds else settings
        return attrs.evolve(run, base=attrs.evolve(run.base, settings=settings))


def point_of(run: SweepRun) -> dict[str, Any]:
    """Return a run's size and the settings that a claim may vary. Its seeds are left out."""
    cells = run.parameters()
    return {"n": run.size} | {key: cells[key] for key in (*SERIES, *run.varied) if key not in SEEDS}


def claim_tables(file: str) -> dict[str, Mapping[str, Any]]:
    """Return a scenario's claims as tables, by name. One without a name is known by its number."""
    with located(file):
        named: dict[str, Mapping[str, Any]] = {}
        tables = parse_scenario(read_text(resolve(file))).get("claim", ())
        for number, table in enumerate(tables, 1):
            if not isinstance(table, dict):
                raise InputError("each claim must be a table, headed [[claim]]")
            if named.setdefault(name := str(table.get("name", number)), table) is not table:
                raise InputError(f"two claims are named {quoted(name)}")
        return named


def read_claims(file: str, options: Mapping[str, Any], only: Sequence[str] = ()) -> list[Claim]:
    """Read and check a scenario's claims.

    `options` override the scenario, but a claim that names its own protocol keeps that.
    """
    named = claim_tables(file)
    with located(file):
        if not named:
            raise InputError("there is no [[claim]] table")
        scenario, claims = parse_scenario(read_text(resolve(file))), []
        if "protocol" in options and all("protocol" in table for table in named.values()):
            raise InputError("each claim names its own protocol, so none would test the one given")
        for name, table in named.items():
            if name in only or not only:
                given = {k: v for k, v in options.items() if k != "protocol" or k not in table}
                layers = scenario.get("sweep", {}), table, options
                with located(f"claim {name}"), imports_within(time_limit_in(*layers)):
                    claim = _stated(file, name, table, given)
                    if "variant" in table:
                        with located("variant"):
                            changed = _stated(file, name, {**table, **table["variant"]}, given)
                        claim = changed if _is_a_variant(given, scenario) else claim
                    claim = _with_runs(claim, scenario, given)
                if len(given) < len(options):
                    claim = attrs.evolve(claim, ranges=(*claim.ranges, f"only {table['protocol']}"))
                claims.append(claim)
        return claims


def _is_a_variant(options: Mapping[str, Any], scenario: Mapping[str, Any]) -> bool:
    """Say whether the caller chose another protocol than the scenario's, so `variant` applies."""
    own = scenario.get("run", {}).get("protocol", Settings().protocol.name)
    return "protocol" in options and choose_protocol(options["protocol"]).name != own


def _stated(file: str, name: str, table: Mapping[str, Any], options: Mapping[str, Any]) -> Claim:
    """Read what a claim's table states, without the runs that test it."""
    known = [*_OWN_KEYS, *SCHEMA, *RUN_OPTIONS, *SWEEP_KEYS, "network_seed"]
    for key in table:
        if key not in known or key == "allow_code":
            raise unknown("key", key, (each for each in known if each != "allow_code"))
    check_table({key: table[key] for key in table if key in _OWN_KEYS}, _OWN_KEYS)
    formulas: dict[str, Any] = {}
    for key in (key for key in _FORMULAS if key in table):
        with located(key):
            formulas[key] = Formula(table[key])
    if "against" in table and formulas.keys() <= {"count"}:
        formulas["order"] = Formula(RIVAL)
    needs = {
        **dict.fromkeys([*LIMITS, "order", "against", "count_name", "statistic"], "count"),
        **dict.fromkeys(["instead", "tight", "strictly", "more_n", "bound_name"], "order"),
        **dict.fromkeys(SEARCH_OPTIONS, "exhaustive"),
    }
    for key, needed in needs.items():
        if key in table and not (needed in formulas or table.get(needed)):
            raise InputError(f"{key} needs {needed} too")
    if "statistic" in table and table.get("exhaustive") and formulas.keys().isdisjoint(LIMITS):
        raise InputError("an exact mean needs at_most, at_least or equals")
    if formulas.keys() - {"probability"} == {"count"}:
        raise InputError("count needs a bound: at_most, at_least, equals, order or against")
    if table.get("statistic", "mean") != "mean":
        raise InputError('statistic must be "mean"; leave it out for a limit on every run')
    if not isinstance(chance := table.get("probability", 1), str) and not 0 < chance <= 1:
        raise InputError(f"probability must be above 0 and at most 1, not {chance}")
    for one, other in _EXCLUSIVE:
        if all(table.get(key, False) is not False for key in (one, other)):
            raise InputError(f"{one} cannot go with {other}")
    rival = None
    if "against" in table:
        if not any(RIVAL in formula.names for formula in formulas.values()):
            raise InputError(f"against gives the variable {RIVAL}, which no formula here uses")
        allowed = bool(options.get("allow_code"))
        rival = code_in_scenario("protocol", table["against"], resolve(file).parent, allowed)
    budgets = {key: table[key] for key in SEARCH_OPTIONS if key in table}
    for key, value in budgets.items():
        whole_number(key, int(value), 0)
    search = budgets if table.get("exhaustive") else None
    return Claim(file=file, table=table, name=name, rival=rival, search=search, **formulas)


def _with_runs(claim: Claim, scenario: Mapping[str, Any], options: Mapping[str, Any]) -> Claim:
    """Plan the runs that test a claim, and return the claim with them."""
    tables, table = _laid_over(scenario, claim), claim.table
    run, sweep = tables["run"], tables["sweep"]
    if "protocol" in options and not _has_its_modes(options["protocol"], run, sweep):
        return attrs.evolve(claim, family=str(sweep.get("family", "")))
    every_order = run.get("ids") == "every" and "ids" not in options
    if every_order:
        run["ids"] = "given"
    sizes = [*listed(sweep.get("n", ())), *(more := table.get("more_n", []))]
    graphs = []
    if every_graph := sweep.get("family") == EVERY_GRAPH:
        del sweep["family"]
        sweep.pop("n", None)
        graphs = [network_of(((0, 1),), 2, 0, 1)]
    elif more:
        sweep["n"] = sizes
    plan = plan_of_tables(tables, resolve(claim.file), options, graphs, {})
    runs, ranges = [*plan.runs], []
    refuse_bad_input([run for run in runs if run.own_family])
    is_enumerated = every_graph or every_order or "every_input" in table
    copies = partial(assignments, every_order=every_order, inputs=table.get("every_input"))
    if every_graph:
        runs, numberings = on_every_graph(runs, sizes, copies)
        ranges.append(f"undirected with capacities of 1, {numberings}")
    if (seeds := len(plan.parameters["seeds"])) > 1:
        ranges.append(f"{seeds:,} seeds")
    elif claim.order and not is_enumerated:
        runs += _with_more_seeds(runs, plan.has_network_seed)
    if claim.is_sampled:
        ranges.append(f"{CONFIDENCE:.0%} confidence")
    if any(each.coin_seed is not None for each in plan.variants):
        ranges.append("with the coins fixed by coin_seed")
    names = dict.fromkeys(run.name for run in runs)
    if (largest := table.get("every_graph_up_to")) is not None:
        if not 2 <= largest <= LARGEST_IN_THE_ATLAS:
            raise InputError(f"every_graph_up_to must be from 2 to {LARGEST_IN_THE_ATLAS}")
        each_variant = [SweepRun(0, "", RunSpec({}, settings)) for settings in plan.variants]
        small, numberings = on_every_graph(each_variant, range(2, largest + 1), copies)
        runs += small
        ranges.append(
            f"and every undirected graph with n ≤ {largest} and capacities of 1, {numberings}"
        )
    if every_order or "every_input" in table:
        runs = with_all_values(runs, every_order, table.get("every_input"))
    if every_order:
        ranges.append("every order of uids")
    if "every_input" in table:
        ranges.append(f"every input of {', '.join(map(str, table['every_input']))}")
    at_most(CLAIM_RUNS, "runs for a claim", len(runs))
    runs = [with_derived(each, plan.derived) for each in runs]
    ranges += (f"{key} = {formula}" for key, formula in plan.derived.items())
    first = [run for run in runs if run.size not in more]
    points = [*map(point_of, runs)]
    columns = varying(points, points[0])
    numbers = {key: {*map(as_number, values)} - {None} for key, values in columns.items()}
    varied = {key: sorted(values) for key, values in numbers.items() if len(values) > 1}
    x = plan.view.x if "x" in table and plan.view.x in varied else "n"
    for key in (key for key in varied if key != "n"):
        listing = ", ".join(f"{value:,.10g}" for value in varied[key])
        ranges.insert(0, f"{key.removeprefix('param_')} = {listing}")
    if claim.order and not are_enough(varied[x] if x != "n" else [run.size for run in first]):
        values = "sizes" if x == "n" else f"values of {x}"
        other = "; x names another varied key as the variable" if varied.keys() - {x} else ""
        raise InputError(
            f"an order of growth needs {FEWEST_SIZES} {values} or more, "
            f"well apart, and the largest at least {LEAST_SPAN} times the smallest{other}"
        )
    claim = attrs.evolve(
        claim,
        batches=[first, *([run for run in runs if run.size == n] for n in more)],
        time_limit=plan.time_limit,
        linear_in=_linear_in(claim, plan.variants),
        derived=plan.derived,
        family=", ".join(names) if len(names) <= 3 else f"{len(names):,} networks",
        ranges=tuple(ranges),
        families=plan.parameters["family"],
        is_enumerated=is_enumerated,
        axes=[*dict.fromkeys([x, *varied])],
        varied=[key for key in columns if key != "n"] + ["seed"] * (seeds > 1),
        sizes=frozenset(run.size for run in runs),
    )
    _refuse_bad_input(claim, plan.variants)
    return claim


def _linear_in(claim: Claim, variants: Sequence[Settings]) -> str | None:
    """Name the one count that a claim's `count` scales and shifts, or else return None.

    It is None too if any of the claim's other formulas names a count.
    """
    fixed = {*SIZES, *(name for settings in variants for name in numbers_in(settings))}
    limits = (formula for formula in claim.formulas if formula is not claim.count)
    if claim.count is None or any({*formula.names} - fixed for formula in limits):
        return None
    counts = [*{*claim.count.names} - fixed]
    return counts[0] if len(counts) == 1 and claim.count.is_linear_in(counts[0]) else None


def _laid_over(scenario: Mapping[str, Any], claim: Claim) -> dict[str, dict[str, Any]]:
    """Return the tables of the sweep that makes a claim's runs: its keys over the scenario's."""
    network, run, sweep = Tables.of(scenario)
    if claim.table.keys() & {*ORIGINS, "files"}:
        # A claim's own networks replace the scenario's, with all that describes those.
        network = {}
        sweep = {key: sweep[key] for key in sweep if key not in ("family", "n", "files")}
    sweep = {key: network.pop(key) for key in ("family", "n") if key in network} | sweep
    # Unlike a caller's, a claim's parameters replace all of the scenario's.
    if claim.table.keys() & {"protocol", "params"}:
        run.pop("params", None)
    if "params" in claim.table:
        sweep.pop("params", None)
    options = {key: value for key, value in claim.table.items() if key not in _OWN_KEYS}
    network, run, sweep = Tables(network, run, sweep).under(options, SWEEP_KEYS)
    # Whatever a run leaves unchecked or only samples by default could make a false claim hold.
    modes = listed(sweep.get("mode", run.get("mode", "async")))
    if all(mode in ("async", "sync") for mode in modes):
        run.setdefault("engine", engine_for(*claim.names))
        if claim.count is None:
            run.setdefault("invariants", True)
        is_a_word_limit = claim.table.get("check", "").endswith("words of a vertex")
        if is_a_word_limit or _WORDS.intersection(claim.names):
            run["measure_state"] = "every-round"
    return {"network": network, "run": run, "sweep": sweep}


def _has_its_modes(wanted: object, run: Mapping[str, Any], sweep: Mapping[str, Any]) -> bool:
    """Say whether the protocol `wanted` can run in the mode that a claim's tables ask for."""
    protocol, mode = choose_protocol(wanted).load(), sweep.get("mode", run.get("mode", "async"))
    if not isinstance(mode, str) or Settings().updated(mode=mode).passes_messages:
        return True
    return problem_of(protocol).own_engine(protocol, mode) is not None


def _with_more_seeds(runs: Sequence[SweepRun], has_network_seed: bool) -> list[SweepRun]:
    """Add runs with two more seeds at the two smallest sizes, to see whether counts scatter."""
    smallest = sorted({run.size for run in runs})[:2]
    more = []
    for run, offset in product((run for run in runs if run.size in smallest), (1, 2)):
        source, seed = run.base.source, run.base.settings.seed
        if isinstance(source, Mapping) and not has_network_seed:
            source = {**source, "seed": seed + offset}
        spec = RunSpec(source, run.base.settings.updated(seed=seed + offset))
        more.append(attrs.evolve(run, base=spec))
    return more


def _refuse_bad_input(claim: Claim, variants: Sequence[Settings]) -> None:
    """Raise `InputError` before any run if a claim's names, options or smallest run are bad."""
    first = claim.batches[0]
    for settings in variants:
        _refuse_unknown(claim.names, settings, [RIVAL] if claim.rival else [])
        if claim.search is not None:
            _refuse_what_a_search_drops(claim, claim.search, settings)
    smallest = min(first, key=lambda run: run.size)
    prepare(smallest.spec())
    if claim.rival and claim.count:
        rivals = claim.rivals_run(smallest).spec()
        _refuse_unknown(claim.count.names, prepare(rivals).settings, [])
    largest = max(run.size for batch in claim.batches for run in batch)
    for formula in claim.formulas:
        with suppress(NoValueError):
            formula.of(dict.fromkeys(formula.names, largest) | numbers_in(variants[0]))


def _refuse_what_a_search_drops(
    claim: Claim, search: Mapping[str, Any], settings: Settings
) -> None:
    """Raise `InputError` if an exhaustive claim sets an option that a search would ignore."""
    for fault, budgets in _BUDGETS.items():
        if getattr(settings, fault) and search.keys().isdisjoint(budgets):
            raise InputError(
                f"exhaustive chooses the faults itself, and leaves out {fault}; "
                f"say how many it may choose, as in {budgets[0]} = 1"
            )
    if claim.count and settings.mode == "sync" and not settings.has_rounds:
        raise InputError('exhaustive counts the runs of async mode here, so give mode = "async"')
    if claim.count and claim.is_statistical and not claim.linear_in:
        raise InputError(
            "an exact mean or probability needs one count, which may be scaled and shifted as in "
            "2 * rounds - n, and limits that name no count"
        )
    if not claim.count and bool(claim.probability) != ("check" in claim.table):
        raise InputError("with exhaustive and no count, check and probability need each other")


def _refuse_unknown(names: Sequence[str], settings: Settings, more: Sequence[str]) -> None:
    """Raise `InputError` if a formula's name is no count or variable, or has two meanings."""
    protocol = settings.protocol.load()
    if "ack" in names and "ack" in handlers_of(protocol):
        raise InputError(
            f"ack has two meanings for {settings.protocol}; write {OWN_ACK} for its own messages, "
            "and ack_messages for a synchronizer's"
        )
    kinds = [*map(reported_as, handlers_of(protocol)), *OVERHEAD_KINDS]
    staged = ["pulses", *protocol.counters, *(f"{kind}_messages" for kind in kinds), "control"]
    common = [*SIZES, *more, "value", *(metric.name for metric in METRICS)]
    own = [name for name in dict.fromkeys([*kinds, *staged]) if name not in _METRICS_OF_OWN]
    if settings.passes_messages:
        common = [name for name in common if name not in _METRICS_OF_MACHINES or name not in own]
    known = [*numbers_in(settings), *common, *own]
    for name in names:
        if known.count(name) > 1:
            raise InputError(
                f"{name} has two meanings for {settings.protocol}; write a kind of message as "
                f"{name}_messages and a counter as stage1_{name}, or rename a parameter"
            )
        column = Column.read(name)
        if name not in known and not (column.stage and column.name in staged):
            error = unknown("count or variable", name, known)
            raise InputError(f"{error} ({settings.protocol} must list its own in `counters`)")
