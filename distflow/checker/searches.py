"""From a spec to the searches that can be made of it."""

from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any, Self

import attrs

from distflow.checker.all_orders import AllOrders
from distflow.checker.all_rounds import AllRounds
from distflow.checker.clocks import TimedOrders
from distflow.checker.draws import SearchChance
from distflow.checker.histories import Histories
from distflow.checker.judge import INVARIANT_NEEDS_ALL, Judge, Standard
from distflow.checker.live_nodes import Workshop
from distflow.checker.local_states import LocalStates
from distflow.checker.models import Model, Scope
from distflow.checker.reduction import Reduction
from distflow.checker.search import Limits, Search
from distflow.kernel.actions import Budgets
from distflow.kernel.nodes import Node, SynchronizedNode
from distflow.kernel.observer import Observer
from distflow.protocol.base import Protocol, RoundProtocol
from distflow.protocol.chance import CHOOSE, DRAW
from distflow.protocol.vertex import index_of
from distflow.running.agreement import with_fixed_coins
from distflow.running.engines import last_round_of
from distflow.running.job import Job
from distflow.running.runner import attempt, prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import Verdict
from distflow.running.watch import shared_state_of
from distflow.support.errors import InputError
from distflow.synchronizers import SYNCHRONIZERS
from distflow.usercode.shared_state import SharedState


class _Decisions(Observer):
    """Notes whether a run draws, and whether it chooses."""

    def __init__(self) -> None:
        self.actions: set[str] = set()

    def decided(self, time: int, vertex: int, action: str, outcome: str) -> None:
        """Note that the run has had a "draw" or a "choose"."""
        self.actions.add(action)


@attrs.frozen(slots=False)
class Searches:
    """Makes searches of one job. They share no tables, so none changes another's numbers."""

    job: Job
    in_sync: Job
    budgets: Budgets
    standard: Standard
    #: The decisions of which a search takes every outcome: "draw", "choose", both or neither.
    branches_on: tuple[str, ...]
    #: Whether a round protocol draws or chooses, but its synchronizer leaves that to the seed.
    has_seeded_decisions: bool = False
    #: The verdict of a round protocol's run in sync mode, if it leaves nothing to search.
    early_verdict: Verdict | None = None
    max_depth: int | None = None
    #: Each draw that could not be enumerated: why not, and the error that it raised.
    obstacles: list[tuple[str, BaseException]] = attrs.Factory(list)

    @classmethod
    def of(cls, spec: RunSpec, budgets: Budgets, standard: Standard, max_depth: int | None) -> Self:
        """Decide how to search a spec, which for a round protocol takes a run in sync mode."""
        settings = _settings_for(spec.settings, spec.given)
        in_sync = prepare(RunSpec(spec.network, settings.updated(mode="sync")))
        if in_sync.has_nothing_to_run:
            raise InputError(
                "no chain of links joins the source to the sink, so there is nothing to search"
            )
        if budgets.liars:
            in_sync.refuse_liars_in_a_flow()
        branches_on: tuple[str, ...] = (CHOOSE, *[DRAW] * (spec.settings.coin_seed is None))
        decisions, early, decides, in_lock_step = _Decisions(), None, False, False
        if settings.has_rounds:
            reference, verdict = attempt(in_sync, decisions)
            decides = not decisions.actions.isdisjoint(branches_on)
            in_lock_step = _is_in_lock_step(spec, budgets, decides)
            is_open = in_lock_step and (decides or settings.goal_owner)
            if not (is_open or (reference and reference.complete)):
                early = verdict.if_it_must_end()
            if not in_lock_step:
                standard, branches_on = attrs.evolve(standard, reference=reference), ()
        if "mode" in spec.given and spec.settings.mode != "async" and not in_lock_step:
            raise InputError(
                f"{spec.settings.mode} mode has only one run here. A search needs async mode, or "
                "else sync mode with a round protocol that has faults, coins, choices or a goal"
            )
        job = in_sync if in_lock_step else prepare(RunSpec(spec.network, settings))
        is_seeded = decides and not in_lock_step
        return cls(job, in_sync, budgets, standard, branches_on, is_seeded, early, max_depth)

    @property
    def in_lock_step(self) -> bool:
        """Whether the job is searched round by round in sync mode, and not over all orders."""
        return self.job.settings.mode == "sync"

    @cached_property
    def shared(self) -> SharedState:
        """The watch on all data outside the vertices that the user's code can reach."""
        return shared_state_of(self.job, inputs=self.job.local_inputs.inputs)

    def obstacle_to_reduction(self, limits: Limits) -> str | None:
        """Say why a reduced search would not keep all that is asked, and what would allow one."""
        settings = self.job.settings
        if any(self.budgets._replace(liars=0)):
            return "faults share one budget; a search without them is reduced"
        if self.in_lock_step:
            return "lock-step has only one order"
        if limits.in_flight or self.max_depth:
            flag = "--max-depth" if self.max_depth else "--max-in-flight"
            return f"{flag} depends on the order of all steps; a search without it is reduced"
        if settings.goal_owner:
            return "the goal reads states that a reduced search skips"
        return (
            INVARIANT_NEEDS_ALL if self.job.checks_invariant and not settings.has_rounds else None
        )

    def full(self, limits: Limits, merges_variants: bool = False, is_timed: bool = False) -> Search:
        """Make a search of every order, or if it `is_timed` of those that delays allow."""
        kind = AllRounds if self.in_lock_step else TimedOrders if is_timed else AllOrders
        model = kind(*self._parts(merges_variants))
        return Search(model, self._judge(model), limits)

    def reduced(self, limits: Limits, merges_variants: bool = False) -> Reduction:
        """Make a search that skips the orders that cannot matter, by partial-order reduction."""
        model = Histories(*self._parts(merges_variants))
        return Reduction(model, self._judge(model), limits)

    def _judge(self, model: Model) -> Judge:
        """Make the judge that tests a model's states and ends for this job."""
        return Judge(self.job, self.in_sync, model, self.standard)

    @cached_property
    def _hides_round(self) -> bool:
        """Whether the round can be kept out of the states, as nothing depends on it."""
        settings = self.job.settings
        has_own_limit = settings.until or settings.max_rounds or settings.promises_to_end
        may_read_round = settings.protocol.is_built_in or self.shared.may_read("round")
        return self.in_lock_step and not (has_own_limit or may_read_round)

    def _last_round(self) -> int | None:
        """Return the round at which a searched run of a round protocol ends at the latest."""
        protocol, reference = self.job.protocol, self.standard.reference
        if reference and issubclass(protocol, RoundProtocol) and not protocol.halts_together:
            return reference.rounds
        return None if self._hides_round else last_round_of(self.job)

    def _parts(self, merges_variants: bool) -> tuple[Scope, LocalStates]:
        """Make the arguments of a new model, with its own table of local states."""
        job, factory, last_round = self.job, self.job.factory(), self._last_round()
        node_for: Callable[[Protocol], Node] = factory.node_for
        if job.plan and (synchronizer := job.synchronizer):
            roles = job.plan.roles()

            def node_for(protocol: Protocol) -> Node:
                role = roles[index_of(protocol.vertex)]
                return SynchronizedNode(protocol, factory.rules, synchronizer, role, last_round)

        def new_chance(vertex: int) -> SearchChance:
            return SearchChance(
                job.settings.coin_seed or 0, vertex, self.branches_on, self.obstacles
            )

        has_goal = job.settings.goal_owner is not None
        is_watched = job.checks_invariant or has_goal
        # A view, or a problem's answer, could show a variant's order without any step doing so.
        merges_variants &= not (is_watched or job.plan or job.problem.needs)
        workshop = Workshop(factory, node_for, new_chance, self._hides_round)
        local = LocalStates(workshop, self.shared, is_watched, merges_variants)
        fifo = job.settings.value_in_effect("links") == "fifo"
        scope = Scope(
            job.topology, job.names, self.budgets, fifo, last_round, self.max_depth, has_goal
        )
        return scope, local


def _settings_for(settings: Settings, given: Collection[str]) -> Settings:
    """Return a search's settings, without the faults, delays and limits that it picks itself.

    A scenario's options are dropped, but a caller's own raise `InputError`.
    """
    chosen: dict[str, Any] = {"loss": 0, "duplicate": 0, "crash": (), "down": (), "schedule": ()}
    # Without rounds these are limits on time, and a search has no clock.
    if not settings.has_rounds:
        chosen |= {"max_rounds": None, "until": None}
    if misplaced := {*chosen, "delay", "count_setup"} & {*given}:
        raise InputError(
            f"{min(misplaced)} does not go with a search or with budgets of faults, which choose "
            "the schedule themselves. The faults are then the budgets losses, duplicates, crashes "
            "and recoveries, and the horizon is max_depth"
        )
    if settings.resend:
        raise InputError(
            "a search of all orders does not run the link layer. It hides all losses and "
            "duplicates, so search without them and without resend"
        )
    if "max_rounds" not in given:
        chosen["max_rounds"] = None
    return with_fixed_coins(settings).updated(
        mode="async",
        engine="trio",
        delay="constant",
        invariants=settings.invariants is not False,
        count_setup=False,
        **chosen,
    )


def _is_in_lock_step(spec: RunSpec, budgets: Budgets, decides: bool) -> bool:
    """Say whether a round protocol is searched in lock-step, and not under its synchronizer."""
    settings = spec.settings
    # Lock-step stands for α, β and γ, but any other synchronizer may itself be at fault.
    is_in_doubt = settings.synchronizer not in SYNCHRONIZERS
    is_given = bool({"synchronizer", "mode"} & {*spec.given})
    is_synchronized = settings.mode == "async" and (is_given or is_in_doubt)
    if settings.goal_owner or settings.byzantine or budgets.recoveries or budgets.liars:
        if is_synchronized:
            raise InputError(
                "a round protocol with a goal, restarts or liars is searched in lock-step, and not "
                "under a synchronizer; leave out the synchronizer and the mode"
            )
        return True
    # Under a synchronizer that waits for everyone, any crash only blocks the run.
    is_wanted = decides or budgets.crashes or (any(budgets) and settings.mode == "sync")
    return bool(is_wanted) and not is_synchronized
