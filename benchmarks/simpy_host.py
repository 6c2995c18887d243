"""Runs a distflow protocol on SimPy, as plainly as one would to get only a count of messages.

A message is a timeout with a callback. A round protocol has a process for each vertex, and runs in
lock-step. Otherwise delays are uniform on [0.1, 1], as in distflow's default. Nothing is checked,
and neither bits nor memory are measured.
"""

import random
from functools import partial
from operator import itemgetter

import simpy

import distflow
from distflow.protocol.base import Effects, connect
from distflow.running.runner import prepare
from distflow.running.scenario import read_spec


class _Outbox(Effects):
    """It keeps a step's sends for the host, and sets timers at once."""

    def __init__(self, call_after):
        super().__init__()
        self._call_after = call_after

    def send(self, ports, kind, values):
        self.sends.append((ports, kind, values))

    def set_timer(self, delay, kind, values):
        self._call_after(delay, (None, kind, values))


class Host:
    def __init__(self, network, protocol):
        job = prepare(read_spec(network, {"protocol": protocol}))
        topology = job.topology
        self.environment, self.sent = simpy.Environment(), 0
        self.has_rounds = issubclass(protocol, distflow.RoundProtocol)
        self.delay = (lambda: 0.5) if self.has_rounds else partial(random.Random(0).uniform, 0.1, 1)
        self.vertices = [protocol(vertex) for vertex in job.vertices()]
        ends = [*zip(topology.neighbours.tolist(), topology.far_ports.tolist(), strict=True)]
        #: By vertex and port, the neighbour and its port.
        self.far_ends = [ends[topology.slots_of(at)] for at in range(topology.n)]
        self.inboxes = [[] for _ in self.vertices]
        self.outboxes = [_Outbox(partial(self.post, at)) for at in range(topology.n)]

    def run(self):
        """Run to the end, and return the number of messages."""
        for at, vertex in enumerate(self.vertices):
            connect(vertex, self.outboxes[at])
            vertex.on_start()
            if self.has_rounds:
                self.environment.process(self.rounds(at))
            else:
                self.flush(at)
        self.environment.run()
        assert all(vertex.halted for vertex in self.vertices)
        return self.sent

    def rounds(self, at):
        vertex = self.vertices[at]
        while not vertex.halted:
            vertex.round += 1
            inbox, self.inboxes[at] = self.inboxes[at], []
            for port, kind, values in sorted(inbox, key=itemgetter(0)):
                getattr(vertex, f"on_{kind}")(port, *values)
            vertex.on_round()
            self.flush(at)
            yield self.environment.timeout(1)

    def post(self, receiver, delay, message):
        self.environment.timeout(delay, (receiver, message)).callbacks.append(self.arrive)

    def arrive(self, event):
        at, message = event.value
        if self.has_rounds:
            self.inboxes[at].append(message)
        else:
            port, kind, values = message
            getattr(self.vertices[at], f"on_{kind}")(port, *values)
            self.flush(at)

    def flush(self, at):
        outbox = self.outboxes[at]
        for ports, kind, values in outbox.sends:
            self.sent += len(ports)
            for port in ports:
                receiver, far_port = self.far_ends[at][port]
                self.post(receiver, self.delay(), (far_port, kind, values))
        outbox.sends.clear()
        outbox.records.clear()
