"""Textbook algorithms as a user would write them, with no thought for any engine."""

import heapq
import operator
from math import inf, isqrt

import distflow


class Colouring(distflow.RoundProtocol):
    """Johansson's colouring: try a free colour, and keep it unless a neighbour tried it too."""

    def on_start(self):
        self.free = set(range(self.vertex.degree + 1))
        self.colour = None

    def on_trial(self, port, colour):
        if colour == self.colour and not self.halted:
            self.colour = None

    def on_taken(self, port, colour):
        self.free.discard(colour)

    def on_round(self):
        if self.round % 2:
            self.colour = self.random.choice(sorted(self.free))
            self.send_all("trial", self.colour)
        elif self.colour is not None:
            self.send_all("taken", self.colour)
            self.halt()

    def output(self):
        return self.colour


class DistanceVector(distflow.EventProtocol):
    """Asynchronous routing tables: pass on each distance that has improved."""

    def on_start(self):
        self.halt()
        self.routes = {self.vertex.uid: (0, None)}
        self.send_all("route", self.vertex.uid, 0)

    def on_route(self, port, target, hops):
        if target not in self.routes or hops + 1 < self.routes[target][0]:
            self.routes[target] = hops + 1, port
            self.send_all("route", target, hops + 1)

    def output(self):
        return max(hops for hops, _ in self.routes.values())


class Median(distflow.SteppedProtocol):
    """The median uid, by a binary search that counts over the tree for each guess."""

    def steps(self):
        self.low, self.high = 0, self.n - 1
        while self.low < self.high:
            guess = (self.low + self.high) // 2
            below = yield distflow.Convergecast(int(self.vertex.uid <= guess), operator.add)
            if 2 * below.total >= self.n:
                self.high = guess
            else:
                self.low = guess + 1

    def output(self):
        return self.low


class AllPairs(distflow.SteppedProtocol):
    """Lenzen and Peleg's pipelined breadth-first searches: pass on one distance in each round."""

    def steps(self):
        self.distances, self.unsent = {}, []
        self.on_distance(None, self.vertex.uid, 0)
        yield distflow.Step(self.forward)

    def on_distance(self, port, source, hops):
        if hops < self.distances.get(source, inf):
            self.distances[source] = hops
            heapq.heappush(self.unsent, (hops, source))

    def forward(self):
        while self.unsent:
            hops, source = heapq.heappop(self.unsent)
            if hops == self.distances[source]:
                self.send_all("distance", source, hops + 1)
                return

    def output(self):
        return max(self.distances.values())


class Gap(distflow.Goldberg):
    """Goldberg's algorithm, in which every label above an unused one now and then becomes ∞."""

    def run_stage(self):
        yield from self.labelling()
        while True:
            pulses = yield distflow.Step(
                self.push_round,
                self.label_round,
                limit=2 * isqrt(self.n),
                counter="pulses",
                gather=lambda: frozenset({self.label} - {inf}),
                combine=operator.or_,
            )
            if pulses.fell_silent:
                return
            self.gap = next(label for label in range(self.n + 1) if label not in pulses.total)
            yield distflow.Step(self.lift, limit=1)

    def lift(self):
        if self.gap < self.label < inf:
            self.relabel(inf)


class HirschbergSinclair(distflow.EventProtocol):
    """Election on a ring: a candidate probes twice as far in each phase, in both directions."""

    initial_knowledge = ("uid",)
    leader, replies = None, 0

    def on_start(self):
        self.send_all("probe", self.vertex.uid, 0, 1)

    def on_probe(self, port, uid, phase, hops):
        if uid == self.vertex.uid and self.leader is None:
            self.leader = uid
            self.send(0, "elected", uid)
        elif uid > self.vertex.uid and hops < 2**phase:
            self.send(1 - port, "probe", uid, phase, hops + 1)
        elif uid > self.vertex.uid:
            self.send(port, "reply", uid, phase)

    def on_reply(self, port, uid, phase):
        if uid != self.vertex.uid:
            self.send(1 - port, "reply", uid, phase)
            return
        self.replies += 1
        if self.replies == 2:
            self.replies = 0
            self.send_all("probe", uid, phase + 1, 1)

    def on_elected(self, port, uid):
        if uid != self.vertex.uid:
            self.leader = uid
            self.send(1 - port, "elected", uid)
        self.halt()

    def output(self):
        return self.leader


class RicartAgrawala(distflow.EventProtocol):
    """Mutual exclusion on a complete graph. All vertices ask at once, so the least uid is first."""

    def on_start(self):
        self.deferred, self.awaited = [], set(self.ports)
        self.send_all("request", self.vertex.uid)

    def on_request(self, port, uid):
        if not self.halted and self.vertex.uid < uid:
            self.deferred.append(port)
        else:
            self.send(port, "reply")

    def on_reply(self, port):
        self.awaited.discard(port)
        if not self.awaited:
            self.set_timer(1, "leave")

    def on_leave(self, port):
        for waiting in self.deferred:
            self.send(waiting, "reply")
        self.halt()


class BellmanFord(distflow.SteppedProtocol):
    """Shortest paths from the root in rounds, and then the longest of them by a convergecast."""

    initial_knowledge = ("weights",)

    def steps(self):
        self.has_news = self.vertex.is_root
        self.distance = 0 if self.vertex.is_root else inf
        yield distflow.Step(self.announce)
        self.farthest = (yield distflow.Convergecast(self.distance, max)).total

    def announce(self):
        if self.has_news:
            self.has_news = False
            self.send_all("distance", self.distance)

    def on_distance(self, port, distance):
        if (through_it := distance + self.vertex.weights[port]) < self.distance:
            self.distance, self.has_news = through_it, True

    def output(self):
        return self.distance, self.farthest
