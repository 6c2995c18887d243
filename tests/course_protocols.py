"""Protocols from courses on distributed algorithms, as first written, with typical mistakes."""

from collections import Counter, defaultdict

import distflow
from distflow import CLIENT, SELF

ONE_WRITE_TWO_READS = [[["1", "write", 7]], [["2", "read"], ["3", "read"]]]


class ABD(distflow.EventProtocol):
    """The register of Attiya, Bar-Noy and Dolev, on a complete graph."""

    ends_when_quiet = True

    def on_start(self):
        self.held, self.number, self.phase = ((0, 0), 0), 0, None

    def on_read(self, port):
        self.on_write(port, None)

    def on_write(self, port, value):
        self.number += 1
        self.phase, self.wanted, self.best, self.votes = "ask", value, self.held, 1
        self.send_all("ask", self.number)

    def on_ask(self, port, number):
        self.send(port, "tell", number, self.held)

    def on_tell(self, port, number, held):
        if (number, "ask") == (self.number, self.phase):
            self.best = max(self.best, held)
            if self.has_a_majority():
                self.store()

    def store(self):
        if self.wanted is not None:
            self.best = (self.best[0][0] + 1, self.vertex.id), self.wanted
        self.phase, self.votes, self.held = "put", 1, max(self.held, self.best)
        self.send_all("put", self.number, self.best)

    def on_put(self, port, number, held):
        self.held = max(self.held, held)
        self.send(port, "stored", number)

    def on_stored(self, port, number):
        if (number, "put") == (self.number, self.phase) and self.has_a_majority():
            self.finish()

    def has_a_majority(self):
        self.votes += 1
        return 2 * self.votes > self.vertex.degree + 1

    def finish(self):
        self.phase = None
        self.send(CLIENT, "done", self.best[1] if self.wanted is None else None)


class NoWriteBack(ABD):
    def store(self):
        if self.wanted is None:
            self.finish()
        else:
            super().store()


def register(held, kind, *values):
    return (values[0], None) if kind == "write" else (held, held)


class Atomic:
    def checks(self, run):
        holds = distflow.linearizable(run.operations, 0, register)
        yield distflow.Check.equal("linearizable", holds, True)


class Bracha(distflow.EventProtocol):
    """Reliable broadcast of the root's input, for n = 3f + 1."""

    ends_when_quiet = True

    def on_start(self):
        self.f = self.vertex.degree // 3
        self.echoes, self.readies = defaultdict(set), defaultdict(set)
        self.echoed = self.readied = self.delivered = False
        if self.vertex.is_root:
            self.shout("init", self.vertex.input)

    def shout(self, kind, value):
        self.send_all(kind, value)
        self.send(SELF, kind, value)

    def on_init(self, port, value):
        if not self.echoed:
            self.echoed = True
            self.shout("echo", value)

    def on_echo(self, port, value):
        self.echoes[value].add(port)
        if 2 * len(self.echoes[value]) > self.vertex.degree + 1 + self.f:
            self.ready(value)

    def ready(self, value):
        if not self.readied:
            self.readied = True
            self.shout("ready", value)

    def amplify(self, value):
        self.ready(value)

    def on_ready(self, port, value):
        self.readies[value].add(port)
        if len(self.readies[value]) > self.f:
            self.amplify(value)
        if len(self.readies[value]) > 2 * self.f and not self.delivered:
            self.delivered = True
            self.send(CLIENT, "deliver", value)


class NoAmplify(Bracha):
    def amplify(self, value):
        pass


class AllOrNone:
    def checks(self, run):
        honest = [v for v in range(run.n) if v not in run.byzantine]
        delivered = {tuple(e.values for e in run.history if e.vertex == v) for v in honest}
        yield distflow.Check.equal("different deliveries", len(delivered), 1)


class Vote(distflow.EventProtocol):
    """A vertex whose input is true stands for election."""

    ends_when_quiet = True

    def on_start(self):
        self.votes = set()
        if self.vertex.input and self.grant():
            self.send_all("ask")

    def memory(self):
        return self.vertex.stable

    def grant(self):
        is_first = "voted" not in self.memory()
        self.memory()["voted"] = True
        return is_first

    def on_ask(self, port):
        if self.grant():
            self.send(port, "vote")

    def on_vote(self, port):
        self.votes.add(port)
        if len(self.votes) == (self.vertex.degree + 1) // 2:
            self.send(CLIENT, "leader")


class Forgetful(Vote):
    def memory(self):
        return vars(self).setdefault("volatile", {})


class OneLeader:
    def invariant(self, now):
        if len({event.vertex for event in now.history if event.kind == "leader"}) > 1:
            return "two leaders"
        return None


class BenOr(distflow.EventProtocol):
    """Randomized consensus. With `hasty`, f proposals decide, which is too few."""

    initial_knowledge = ("n",)
    defaults = {"f": 1, "hasty": False}  # noqa: RUF012
    counters = ("phases",)

    async def gather(self, kind, r, v):
        self.send_all(kind, r, v)
        self.box[kind, r].append(v)
        need = self.vertex.n - self.params["f"]
        while len(self.box[kind, r]) < need:
            m = await self.receive()
            self.box[m.kind, m.values[0]].append(m.values[1])
        return Counter(self.box.pop((kind, r))[:need])

    async def run(self):
        self.box = defaultdict(list)
        x = self.vertex.id % 2 if self.vertex.input is None else self.vertex.input
        r = 0
        while True:
            r += 1
            v, c = (await self.gather("report", r, x)).most_common(1)[0]
            votes = await self.gather("propose", r, v if 2 * c > self.vertex.n else None)
            votes.pop(None, 0)
            if votes:
                x, c = votes.most_common(1)[0]
                if c > self.params["f"] - self.params["hasty"]:
                    self.record_max("phases", r)
                    self.send_all("report", r + 1, x)
                    self.send_all("propose", r + 1, x)
                    return x
            else:
                x = self.random.randrange(2)

    @classmethod
    def checks(cls, run):
        yield distflow.Check.at_most("decisions", len({o for o in run.outputs if o is not None}), 1)
