"""A user's file. Its text is hashed in the stored sweep, so it must never change."""

from collections import Counter, defaultdict

import distflow


class Flood(distflow.RoundProtocol):
    async def run(self):
        hops = 0
        if not self.vertex.is_root:
            message = await self.receive("token")
            hops = message.values[0]
        self.send_all("token", hops + 1)
        return hops

    @classmethod
    def checks(cls, run):
        yield distflow.Check.equal("farthest vertex", max(run.outputs), run.height)


class Hasty(distflow.EventProtocol):
    """It takes the first token for the nearest, which is wrong without rounds."""

    async def run(self):
        hops = 0 if self.vertex.is_root else (await self.receive("token")).values[0]
        self.send_all("token", hops + 1)
        return hops

    @classmethod
    def checks(cls, run):
        yield distflow.Check.equal("farthest vertex", max(run.outputs), run.height)


class Echo(distflow.EventProtocol):
    async def run(self):
        parent = None if self.vertex.is_root else (await self.receive("wave")).port
        others = [port for port in self.ports if port != parent]
        for port in others:
            self.send(port, "wave")
        size = 1
        for port in others:
            size += sum((await self.receive(("wave", "echo"), port=port)).values)
        if parent is not None:
            self.send(parent, "echo", size)
        return size


class Greatest(distflow.RoundProtocol):
    """Gossip for a fixed number of rounds, after a sleep, with a message to itself each round."""

    defaults = {"rounds": 3}
    counters = ("rises",)

    async def run(self):
        best = self.vertex.uid
        await self.sleep(2)
        for _ in range(self.params["rounds"]):
            self.send_all("best", best)
            self.send(distflow.SELF, "best", best)
            heard = max(message.values[0] for message in await self.next_round())
            self.record("rises", int(heard > best))
            best = heard
        return best


class Patient(distflow.EventProtocol):
    """The root asks each neighbour until it answers, with a timeout. A handler gives the answer."""

    ends_when_quiet = True

    def on_ask(self, port):
        self.send(port, "answer", self.random.randrange(10))

    async def ask(self, port):
        for attempt in range(1, 9):
            self.send(port, "ask")
            if reply := await self.receive("answer", port=port, timeout=1.25):
                return attempt, reply.values[0], self.now
            await self.sleep(0.5)

    async def run(self):
        if self.vertex.is_root:
            return [await self.ask(port) for port in self.ports]


class Stuck(distflow.EventProtocol):
    async def run(self):
        await self.receive("never")


class BenOr(distflow.EventProtocol):
    initial_knowledge = ("n",)
    counters = ("phases",)

    async def gather(self, kind, phase, value):
        self.send_all(kind, phase, value)
        self.votes[kind, phase].append(value)
        while len(self.votes[kind, phase]) < self.vertex.n - 1:
            message = await self.receive()
            self.votes[message.kind, message.values[0]].append(message.values[1])
        return Counter(self.votes.pop((kind, phase))[: self.vertex.n - 1])

    async def run(self):
        self.votes, value, phase = defaultdict(list), self.vertex.id % 2, 0
        while True:
            phase += 1
            best, count = (await self.gather("report", phase, value)).most_common(1)[0]
            votes = await self.gather("propose", phase, best if 2 * count > self.vertex.n else None)
            votes.pop(None, 0)
            value, count = votes.most_common(1)[0] if votes else (self.random.randrange(2), 0)
            if count > 1:
                self.record_max("phases", phase)
                self.send_all("report", phase + 1, value)
                self.send_all("propose", phase + 1, value)
                return value


class First(distflow.EventProtocol):
    """Each vertex reports whom it heard first, which may be itself."""

    first = None

    def on_start(self):
        self.halt()
        self.send_all("here", self.vertex.id)
        self.send(distflow.SELF, "here", self.vertex.id)

    def on_here(self, port, sender):
        if self.first is None:
            self.first = sender

    def output(self):
        return self.first


class Endless(distflow.EventProtocol):
    def on_start(self):
        if self.vertex.is_root:
            self.send(0, "ball")

    def on_ball(self, port):
        self.send(port, "ball")
