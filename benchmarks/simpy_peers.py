"""Rounds under synchronizer α in SimPy, with no algorithm and no accounting but one counter.

In each round every vertex sends one message over each link, which is acknowledged, and then says
that it is safe. Delays are uniform on [0.1, 1], as in distflow's default.
"""

import random

import simpy

PAYLOAD, ACK, SAFE = range(3)


class _Vertex:
    def __init__(self, index, neighbours, rounds, post):
        self.index, self.neighbours, self.rounds, self.post = index, neighbours, rounds, post
        self.round = self.unacknowledged = 0
        self.safe = [0, 0]

    def start_round(self):
        self.round += 1
        if self.round <= self.rounds:
            self.unacknowledged = len(self.neighbours)
            for neighbour in self.neighbours:
                self.post(neighbour, (PAYLOAD, self.index, self.round))

    def receive(self, message):
        kind, sender, round_number = message
        if kind == PAYLOAD:
            self.post(sender, (ACK, self.index, round_number))
            return
        if kind == ACK:
            self.unacknowledged -= 1
            if self.unacknowledged:
                return
            for neighbour in self.neighbours:
                self.post(neighbour, (SAFE, self.index, round_number))
        self.safe[round_number & 1] += 1
        if self.safe[round_number & 1] > len(self.neighbours):
            self.safe[round_number & 1] = 0
            self.start_round()


def alpha_rounds(neighbours, rounds, with_stores):
    """Run with a process and a Store for each vertex, or with bare callbacks. Returns messages."""
    environment, draw, sent = simpy.Environment(), random.Random(0).random, 0

    def post(receiver, message):
        nonlocal sent
        sent += 1
        environment.timeout(0.1 + 0.9 * draw(), message).callbacks.append(arrivals[receiver])

    def process(vertex, store):
        while True:
            vertex.receive((yield store.get()))

    vertices = [_Vertex(index, each, rounds, post) for index, each in enumerate(neighbours)]
    if with_stores:
        stores = [simpy.Store(environment) for _ in vertices]
        arrivals = [lambda event, put=store.put: put(event.value) for store in stores]
        for vertex, store in zip(vertices, stores, strict=True):
            environment.process(process(vertex, store))
    else:
        arrivals = [lambda event, take=each.receive: take(event.value) for each in vertices]
    for vertex in vertices:
        vertex.start_round()
    environment.run()
    assert sent == 3 * rounds * sum(map(len, neighbours))
    return sent
