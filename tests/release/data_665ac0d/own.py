"""A user's file. Its text is hashed in the stored sweeps, so it must never change."""

import enum
from collections import Counter

import distflow

GREETINGS = frozenset({"hello", "hi"})


class Colour(enum.Enum):
    WHITE = 0
    BLACK = 1


def scaled(factor):
    return lambda amount: factor * amount


double = scaled(2)


class Flood(distflow.RoundProtocol):
    defaults = {"start": 0}
    counters = ("reached",)
    colour, hops = Colour.WHITE, None

    def on_start(self):
        if self.vertex.is_root:
            self.on_token(None, self.params["start"], min(GREETINGS))

    def on_token(self, port, hops, greeting):
        if self.is_new:
            self.colour, self.hops = Colour.BLACK, hops
            self.send_all("token", hops + 1, greeting)
            self.record("reached")
            self.halt()

    @property
    def is_new(self):
        return self.colour is Colour.WHITE

    def output(self):
        return self.hops

    @classmethod
    def checks(cls, run):
        yield distflow.Check.equal("tokens", run.messages["token"], double(run.links))


class Hasty(distflow.EventProtocol):
    """It takes the first token for the nearest, which is wrong without rounds."""

    hops = None

    def on_start(self):
        if self.vertex.is_root:
            self.on_token(None, 0)

    def on_token(self, port, hops):
        if self.hops is None:
            self.hops = hops
            self.send_all("token", hops + 1)
            self.halt()

    def output(self):
        return self.hops

    @classmethod
    def checks(cls, run):
        yield distflow.Check.equal("farthest vertex", max(run.outputs), run.height)


class Backoff(distflow.EventProtocol):
    """Coins and timers: a vertex calls after a random wait, unless it is called first."""

    def on_start(self):
        self.called = None
        self.timer = self.set_timer(self.random.randint(1, 8) / 4, "wake", self.vertex.id)
        self.halt()

    def on_wake(self, port, own):
        self.send_all("call", own, self.random.random() < 0.5)

    def on_call(self, port, caller, coin):
        self.cancel_timer(self.timer)
        self.called = self.called or (caller, coin, self.now)

    def output(self):
        return self.called


class Inputs(distflow.EventProtocol):
    initial_knowledge = ("uid", "input", "weights")

    def on_start(self):
        self.halt()

    def output(self):
        return self.vertex.uid, self.vertex.input, self.vertex.weights


class Broken(distflow.Goldberg):
    def on_start(self):
        raise RuntimeError("broken on purpose")


class Counting(distflow.Synchronizer):
    acknowledges = False

    def on_start(self):
        self.reports, self.missing, self.sent = Counter(), Counter(), Counter()

    def on_send(self, port):
        self.sent[port] += 1

    def on_safe(self):
        for port in self.ports:
            self.signal([port], "sent", self.round, self.sent.pop(port, 0))
        return self.has_all()

    def on_signal(self, port, name, round_number, count):
        self.reports[round_number] += 1
        self.missing[round_number] += count
        return self.has_all()

    def on_payload(self, port, round_number):
        self.missing[round_number] -= 1
        return self.has_all()

    def has_all(self):
        if self.reports[self.round] < self.vertex.degree or self.missing[self.round]:
            return False
        del self.reports[self.round], self.missing[self.round]
        return True


class Clock(distflow.Synchronizer):
    acknowledges = False
    layout = "tree"

    def on_safe(self):
        self.set_timer(1 + len(self.role.peers))

    def on_timer(self):
        return True


def slow_pushes(message):
    return 1 if message.kind == "push" or message.about == "push" else 0.01
