"""Textbook algorithms as a user would write them, with no thought for any engine."""

import operator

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
