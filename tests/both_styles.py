"""Textbook algorithms, each written with handlers and with `async def run`."""

from distflow import EventProtocol, RoundProtocol


class EchoByHandlers(EventProtocol):
    parent = None
    heard = 0
    size = 1

    def on_start(self):
        if self.vertex.is_root:
            self.send_all("wave")
            self.finish_if_all_heard()

    def on_wave(self, port):
        if self.parent is None and not self.vertex.is_root:
            self.parent = port
            for other in self.ports:
                if other != port:
                    self.send(other, "wave")
        self.on_echo(port, 0)

    def on_echo(self, port, size):
        self.heard += 1
        self.size += size
        self.finish_if_all_heard()

    def finish_if_all_heard(self):
        if self.heard == self.vertex.degree:
            if self.parent is not None:
                self.send(self.parent, "echo", self.size)
            self.halt()

    def output(self):
        return self.size


class Echo(EventProtocol):
    async def run(self):
        parent = None if self.vertex.is_root else (await self.receive("wave")).port
        others = [port for port in self.ports if port != parent]
        for port in others:
            self.send(port, "wave")
        size = 1
        for _ in others:
            size += sum((await self.receive()).values)
        if parent is not None:
            self.send(parent, "echo", size)
        return size


def reductions(n):
    """How many steps take n colours down to six."""
    return 0 if n <= 6 else 1 + reductions(2 * (n - 1).bit_length())


def reduced(own, other):
    place = ((own ^ other) & -(own ^ other)).bit_length() - 1
    return 2 * place + (own >> place & 1)


class ColeVishkinByHandlers(RoundProtocol):
    initial_knowledge = ("n", "uid", "direction")

    def on_start(self):
        self.colour, self.heard = self.vertex.uid, []

    def on_colour(self, port, colour):
        self.heard.append(colour)

    def on_round(self):
        beyond = self.round - 1 - reductions(self.vertex.n)
        if beyond <= 0 and self.round > 1:
            self.colour = reduced(self.colour, self.heard[0])
        elif beyond > 0 and self.colour == 6 - beyond:
            self.colour = min({0, 1, 2} - {*self.heard})
        self.heard = []
        if beyond < 0:
            self.send(self.vertex.outgoing[0], "colour", self.colour)
        elif beyond < 3:
            self.send_all("colour", self.colour)
        else:
            self.halt()

    def output(self):
        return self.colour


class ColeVishkin(RoundProtocol):
    """Three colours for a directed ring."""

    initial_knowledge = ("n", "uid", "direction")

    async def run(self):
        colour = self.vertex.uid
        for _ in range(reductions(self.vertex.n)):
            self.send(self.vertex.outgoing[0], "colour", colour)
            (message,) = await self.next_round()
            colour = reduced(colour, *message.values)
        for dropped in range(5, 2, -1):
            self.send_all("colour", colour)
            taken = {message.values[0] for message in await self.next_round()}
            if colour == dropped:
                colour = min({0, 1, 2} - taken)
        return colour


class MutualExclusion(EventProtocol):
    """What both forms of Ricart and Agrawala's algorithm share. It needs a complete graph."""

    defaults = {"entries": 1}  # noqa: RUF012
    clock, stamp, inside, deferred = 0, None, False, ()

    def on_request(self, port, stamp):
        self.clock = max(self.clock, stamp[0])
        if self.inside or (self.stamp and self.goes_before(stamp)):
            self.deferred += (port,)
        else:
            self.send(port, "reply")

    def goes_before(self, stamp):
        return self.stamp < stamp

    @classmethod
    def invariant(cls, now):
        return "two are inside" if sum(state.inside for state in now.states) > 1 else None


class RicartAgrawalaByHandlers(MutualExclusion):
    entered = 0

    def on_start(self):
        self.clock += 1
        self.stamp, self.missing = (self.clock, self.vertex.uid), self.vertex.degree
        self.send_all("request", self.stamp)

    def on_reply(self, port):
        self.missing -= 1
        if not self.missing:
            self.inside = True
            self.entered += 1
            self.set_timer(1, "leave")

    def on_leave(self, _):
        for port in self.deferred:
            self.send(port, "reply")
        self.stamp, self.inside, self.deferred = None, False, ()
        if self.entered < self.params["entries"]:
            self.on_start()
        else:
            self.halt()

    def output(self):
        return self.entered


class RicartAgrawala(MutualExclusion):
    async def run(self):
        for _ in range(self.params["entries"]):
            self.clock += 1
            self.stamp = self.clock, self.vertex.uid
            self.send_all("request", self.stamp)
            for _ in self.ports:
                await self.receive("reply")
            self.inside = True
            await self.sleep(1)
            for port in self.deferred:
                self.send(port, "reply")
            self.stamp, self.inside, self.deferred = None, False, ()
        return self.params["entries"]
