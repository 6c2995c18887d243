"""Naive simulators of a plan. Each takes one step from a state, and asks `decide` what is open."""

from types import SimpleNamespace
from typing import NamedTuple

from oracles.plans import ODDS, Behaviour

UP, DOWN, DEAD, NEW = "up", "down", "dead", "new"
LINK, OWN, TIMER, LATEST_TIMER, REQUEST = "link", "own", "timer", "latest timer", "request"
_CRASHES = {"crashes": DEAD, "recoveries": DOWN}


class Memory(NamedTuple):
    phase: int = 0
    ticks: int = 0
    nap: int = 0
    is_serving: bool = False
    is_spent: bool = False
    halted: bool = False
    #: All that was ever done to its set or dict, since that is what the order depends on.
    edits: tuple = ()


class Vertex(NamedTuple):
    status: str = NEW
    #: One, or two for twins.
    memories: tuple = ()
    #: For twins, by port: 0, 1, or None for neither.
    talks_with: tuple | None = None
    stable: tuple = ()
    #: The request that it serves, if any, and those that wait.
    serving: tuple | None = None
    waiting: tuple = ()


class Event(NamedTuple):
    sender: int
    receiver: int
    role: str
    #: For a request, its client and its place.
    values: tuple
    twin: int = 0
    #: With a clock: the most ticks until it comes, and whether it is too soon for it to come now.
    left: int = 0
    is_held: bool = False


class State(NamedTuple):
    vertices: tuple
    pending: tuple
    budgets: tuple
    history: tuple = ()
    turn: int = 0


class End(NamedTuple):
    outputs: tuple
    history: tuple


class FailedError(Exception):
    """Its argument is the kind of failure."""


class Puppet(Behaviour):
    """One copy of the protocol, for one step."""

    SELF, CLIENT, timer = "self", "client", None

    def __init__(self, run, at, twin, memory):
        self.PLAN, self._run, self._twin = run.plan, run, twin
        self._talks_with, stable = run.vertices[at].talks_with, dict(run.vertices[at].stable)
        self.vertex = SimpleNamespace(id=at, degree=len(run.ports[at]), input=twin, stable=stable)
        vars(self).update(zip(Memory._fields, memory, strict=True))
        self.seen = self.new_container()
        for edit in self.edits:
            Behaviour.edit(self, *edit)

    def memory(self):
        return Memory(*(getattr(self, name) for name in Memory._fields))

    def edit(self, how, key):
        if (how == "add") != (key in self.seen):
            self.edits += ((how, key),)
        Behaviour.edit(self, how, key)

    def draw(self, how):
        return self._run.decide(ODDS[how])

    def choose(self, options):
        return self._run.pick(options)

    def record(self, name, amount, keeps_greatest=False):
        if self._talks_with is None:
            self._run.gains.append((name, amount, keeps_greatest))

    def record_max(self, name, amount):
        self.record(name, amount, keeps_greatest=True)

    def send(self, port, kind, *values):
        run, at = self._run, self.vertex.id
        if port == self.SELF:
            run.add(Event(at, at, OWN, values, self._twin))
        elif port != self.CLIENT:
            if self._talks_with is None or self._talks_with[port] == self._twin:
                run.outbox.append(Event(at, run.ports[at][port], LINK, values))
        elif self._talks_with is None:
            run.history += ((at, kind, values, False),)
            if kind == "done":
                run.let_go_on(run.vertices[at].serving)
                run.change(at, serving=None)

    def set_timer(self, delay, kind, *values):
        run, at = self._run, self.vertex.id
        run.pending = [e._replace(role=TIMER) if self._is_latest(e) else e for e in run.pending]
        run.add(Event(at, at, LATEST_TIMER, values, self._twin), delay)

    def cancel_timer(self, timer):
        self._run.pending = [each for each in self._run.pending if not self._is_latest(each)]

    def _is_latest(self, event):
        return (event.role, event.sender, event.twin) == (LATEST_TIMER, self.vertex.id, self._twin)


class Run:
    """An event-driven protocol, whose pending events come in any order."""

    def __init__(self, plan, state, decide):
        self.plan, self.decide = plan, decide
        n = len(plan.table)
        self.ports = [[a + b - at for a, b in plan.edges if at in (a, b)] for at in range(n)]
        first = state is None
        vertices, pending, budgets, self.history, self.turn = state or State(
            (Vertex(),) * n, (), plan.budgets
        )
        self.vertices, self.pending, self.budgets = [*vertices], [*pending], dict(budgets)
        #: What this step counts, what it has sent, and the event or restart that it was about.
        self.gains, self.outbox, self.served = [], [], None
        for client in range(len(plan.requests) * first):
            self.let_go_on((client, -1))

    @staticmethod
    def owed(state):
        """What a fair run does not put off for ever."""
        return {*state.pending, *(at for at, v in enumerate(state.vertices) if v.status == DOWN)}

    def step(self):
        """Return the next state, or an `End`."""
        if self.turn < len(self.vertices):
            self.turn += 1
            self.start(self.turn - 1, may_crash_first=True)
        elif self.is_goal():
            return self.end(at_goal=True)
        elif not (option := self.pick(self.options())):
            return self.end()
        else:
            option[0](*option[1:])
        return self.state()

    def state(self):
        pending = (each for each in self.pending if self.may_come(each))
        ordered = sorted(pending, key=self.place_of)
        budgets = (*self.budgets.items(),)
        return State((*self.vertices,), (*ordered,), budgets, self.history, self.turn)

    def may_come(self, event):
        return event.role == REQUEST or self.vertices[event.receiver].status != DEAD

    def place_of(self, event):
        return event[:2] if self.plan.fifo and event.role != REQUEST else event

    def pick(self, options):
        return options[self.decide((None,) * len(options)) if len(options) > 1 else 0]

    def change(self, at, **changes):
        self.vertices[at] = self.vertices[at]._replace(**changes)

    def add(self, event, delay=1):
        self.pending.append(event)

    def let_go_on(self, request):
        client, place = request
        for at in self.plan.requests[client][place + 1 : place + 2]:
            self.add(Event(-1, at, REQUEST, (client, place + 1)))

    def honest(self):
        return [at for at, v in enumerate(self.vertices) if v.status == UP and not v.talks_with]

    def crashes_of(self, at):
        return [kind for kind in _CRASHES if self.budgets.get(kind) and at not in self.liars()]

    def liars(self):
        return {*self.plan.byzantine, *(at for at, v in enumerate(self.vertices) if v.talks_with)}

    def is_in_turn(self, place):
        event = self.pending[place]
        ahead = (each[:3] for each in self.pending[:place])
        return not (self.plan.fifo and event.role in (LINK, OWN) and event[:3] in ahead)

    def options(self):
        """List each as a method and its arguments. None stands for the end of the run."""
        options = []
        for place, event in enumerate(self.pending):
            if self.is_in_turn(place) and event not in self.pending[:place]:
                options.append((self.take, place))
                faults = [kind for kind in ("losses", "duplicates") if self.budgets.get(kind)]
                options += ((self.take, place, kind) for kind in faults if event.role == LINK)
        return self.with_faults(options)

    def with_faults(self, options):
        options += ((self.start, at) for at, v in enumerate(self.vertices) if v.status == DOWN)
        crashes = [(self.crash, at, kind) for at in self.honest() for kind in self.crashes_of(at)]
        # A crash that is due after the last event does not happen, but a restart is an event.
        return options + crashes if options else [None, *(c for c in crashes if c[2] != "crashes")]

    def take(self, place, fault=None):
        event = self.pending[place]
        if fault != "duplicates":
            self.served = self.pending.pop(place)
        if fault:
            self.budgets[fault] -= 1
        at, vertex = event.receiver, self.vertices[event.receiver]
        if event.role == REQUEST and at not in self.honest():
            self.let_go_on(event.values)
        elif fault != "losses" and vertex.status == UP:
            if event.role == REQUEST:
                self.change(at, waiting=(*vertex.waiting, event.values))
            else:
                self.handle(event)
            self.finish(at)

    def handle(self, event):
        at, twin, port = event.receiver, event.twin, Puppet.SELF if event.role == OWN else None
        if event.role == LINK:
            port = self.ports[at].index(event.sender)
            twin = talks[port] if (talks := self.vertices[at].talks_with) else 0
        if twin is not None:
            self.call(at, twin, Puppet.on_word, port, *event.values)

    def call(self, at, twin, method, *arguments):
        memories = [*self.vertices[at].memories]
        puppet = Puppet(self, at, twin, memories[twin])
        try:
            method(puppet, *arguments)
        except ValueError:
            if len(memories) == 1:
                raise FailedError("ValueError") from None
            # An error ends a twin's `run`.
            puppet.halted |= self.plan.has("run") and method is Puppet.tick_when_due
        memories[twin] = puppet.memory()
        stable = (*puppet.vertex.stable.items(),) if len(memories) == 1 else ()
        self.change(at, memories=(*memories,), stable=stable)

    def start(self, at, may_crash_first=False):
        if kind := may_crash_first and self.pick([None, *self.crashes_of(at)]):
            self.crash(at, kind)
        else:
            self.begin(at)
            self.finish(at)

    def begin(self, at):
        self.served, lies = at, at in self.plan.byzantine
        may_lie = self.budgets.get("liars") and self.vertices[at].status == NEW
        if may_lie and not lies and (lies := self.pick([False, True])):
            self.budgets["liars"] -= 1
        talks_with = tuple(self.pick([0, 1, None]) for _ in self.ports[at]) if lies else None
        self.change(at, status=UP, memories=(Memory(),) * (1 + lies), talks_with=talks_with)
        for twin in range(1 + lies):
            self.call(at, twin, Puppet.begin)

    def finish(self, at):
        """Serve any requests that wait, and send what the step has sent, unless it crashes."""
        while (vertex := self.vertices[at]).waiting and not vertex.serving:
            self.change(at, serving=vertex.waiting[0], waiting=vertex.waiting[1:])
            self.history += ((at, "request", (), True),)
            self.call(at, 0, Puppet.on_request, Puppet.CLIENT)
        if kind := self.pick([None, *self.crashes_of(at)]):
            self.crash(at, kind)
        blocked = set()
        for event in self.outbox:
            if kind and (event.receiver in blocked or self.pick([False, True])):
                blocked |= {event.receiver} if self.plan.fifo else set()
                continue
            self.gains.append(("messages", 1, False))
            self.add(event)
        self.outbox = []

    def crash(self, at, kind):
        self.budgets[kind] -= 1
        vertex = self.vertices[at]
        for request in filter(None, [vertex.serving, *vertex.waiting]):
            self.let_go_on(request)
        self.pending = [each for each in self.pending if each[:2] != (at, at)]
        self.vertices[at] = Vertex(_CRASHES[kind], stable=vertex.stable * (kind == "recoveries"))

    def is_goal(self):
        honest = [self.vertices[at].memories[0] for at in self.honest()]
        crashed = [each for each in self.vertices if each.status != UP]
        return self.plan.has("goal") and self.plan.is_goal(honest, crashed)

    def end(self, at_goal=False):
        honest = {at: self.vertices[at] for at in self.honest()}
        if not at_goal:
            if not all(each.memories[0].halted for each in honest.values()):
                left = self.budgets | {"liars": 0}
                is_unharmed = left == dict(self.plan.budgets) | {"liars": 0}
                raise FailedError("deadlock" if is_unharmed else "blocked")
            kinds = ["unanswered requests"] * any(each.serving for each in honest.values())
            if kinds := kinds + ["goal reached"] * self.plan.has("goal"):
                raise FailedError(*kinds)
        outputs = (
            Puppet(self, at, 0, honest[at].memories[0]).output() if at in honest else None
            for at in range(len(self.vertices))
        )
        return End((*outputs,), self.history)


class LockStepRun(Run):
    """A round protocol in sync mode. A step is one vertex's round, or else the end of a round."""

    @staticmethod
    def owed(state):
        return Run.owed(state._replace(pending=()))

    def add(self, event, delay=1):
        self.pending.append(event._replace(is_held=True))

    def may_come(self, event):
        return True

    def place_of(self, event):
        return event.is_held, event.receiver, event.role == OWN, event.sender

    def step(self):
        if (at := self.turn) == len(self.vertices):
            self.gains.append(("rounds", 1, False))
            self.pending, self.turn = [each._replace(is_held=False) for each in self.pending], 0
            if self.is_goal() or self.is_over():
                return self.end(self.is_goal())
            return self.state()
        inbox = [each for each in self.pending if each.receiver == at and not each.is_held]
        self.pending = [each for each in self.pending if each not in inbox]
        self.turn, status = at + 1, self.vertices[at].status
        if status == NEW or (status == DOWN and self.pick([False, True])):
            self.begin(at)
        elif status == UP:
            for event in [each for each in inbox for _ in range(self.copies_of(each))]:
                self.handle(event)
        else:
            return self.state()
        for twin, memory in enumerate(self.vertices[at].memories):
            if not memory.halted:
                self.call(at, twin, Puppet.tick_when_due)
        self.finish(at)
        return self.state()

    def copies_of(self, event):
        """Let the adversary lose a message or repeat it, and return how often it is read."""
        counts = [1, *[0] * bool(self.budgets.get("losses"))]
        counts += range(2, 2 + self.budgets.get("duplicates", 0))
        count = self.pick(counts) if event.role == LINK else 1
        if count != 1:
            self.budgets["duplicates" if count else "losses"] -= abs(count - 1)
        return count

    def is_over(self):
        liars = self.liars()
        is_quiet = all(each.sender in liars for each in self.pending)
        have_halted = all(self.vertices[at].memories[0].halted for at in self.honest())
        return is_quiet and have_halted and all(each.status != DOWN for each in self.vertices)


def timed_run(grid):
    """Return a kind of run in which every delay is a whole number of ticks, `grid` to a unit."""

    class TimedRun(Run):
        def add(self, event, delay=1):
            left = 0 if event.role == REQUEST else int(delay * grid)
            self.pending.append(event._replace(left=left, is_held=True))

        def place_of(self, event):
            """At one time, vertices go in order. Each takes messages by port, then its timers."""
            return event.receiver, event.role == REQUEST, event.role != LINK, event.sender

        def options(self):
            options = []
            for place, event in enumerate(self.pending):
                is_due = event.role != REQUEST and not event.left
                is_early = event.role in (TIMER, LATEST_TIMER) and not is_due
                if self.is_in_turn(place) and not (event.is_held or is_early):
                    options.append((self.take_now, place))
                if is_due:
                    return options
            # A crash or a restart comes after all the events of a tick.
            return self.with_faults([*options, (self.wait,)] if self.pending else [])

        def with_faults(self, options):
            return [
                (self.between_ticks, *each) if each and each not in options else each
                for each in super().with_faults([*options])
            ]

        def between_ticks(self, method, *arguments):
            self.pending = [each._replace(is_held=True) for each in self.pending]
            method(*arguments)

        def wait(self):
            self.pending = [
                each._replace(left=max(0, each.left - 1), is_held=False) for each in self.pending
            ]

        def take_now(self, place):
            self.pending[:place] = (each._replace(is_held=True) for each in self.pending[:place])
            self.take(place)

    return TimedRun
