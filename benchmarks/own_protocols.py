"""Protocols of the kind that users write, which no engine knows."""

from math import inf
from typing import ClassVar

import distflow


class LastPortFirst(distflow.Goldberg):
    def push_round(self):
        if self.excess and not self.is_stage_root and self.label < inf:
            for port in reversed(self.ports):
                if self.excess and self.residual[port] and self.neighbour_labels[port] < self.label:
                    self.push(port)


class AlphaStyleRounds(distflow.EventProtocol):
    """The rounds that SimPy runs, with every acknowledgement and signal sent by the protocol."""

    defaults: ClassVar = {"rounds": 100}

    def on_start(self):
        self.number = self.unanswered = 0
        self.safe = [0, 0]
        self.next_round()

    def next_round(self):
        self.number += 1
        if self.number > self.params["rounds"]:
            self.halt()
        else:
            self.unanswered = self.vertex.degree
            self.send_all("data", self.number)

    def on_data(self, port, number):
        self.send(port, "answer", number)

    def on_answer(self, port, number):
        self.unanswered -= 1
        if not self.unanswered:
            self.send_all("safe", number)
            self.on_safe(port, number)

    def on_safe(self, port, number):
        self.safe[number & 1] += 1
        if self.safe[number & 1] > self.vertex.degree:
            self.safe[number & 1] = 0
            self.next_round()


class Watchdogs(distflow.EventProtocol):
    """A hub sets a timer for each neighbour, which that neighbour's answer cancels."""

    def on_start(self):
        self.halt()
        if self.vertex.is_root:
            self.timers = [self.set_timer(3, "late") for _ in self.ports]
            self.send_all("ask")

    def on_ask(self, port):
        self.send(port, "answer")

    def on_answer(self, port):
        self.cancel_timer(self.timers[port])

    def on_late(self, port):
        raise AssertionError("every neighbour answers in time")


class RollCall(distflow.EventProtocol):
    """Each vertex marks, in a list with an entry for each port, whom it has heard from."""

    def on_start(self):
        self.halt()
        self.heard = [0] * self.vertex.degree
        self.send_all("here")

    def on_here(self, port):
        self.heard[port] = 1


class PortByPort(distflow.EventProtocol):
    """Each vertex receives from its ports in turn, while the other messages wait."""

    async def run(self):
        self.send_all("hello")
        for port in self.ports:
            await self.receive("hello", port=port)


class Unread(distflow.RoundProtocol):
    """In every round a vertex receives one message, and leaves another in its mailbox."""

    defaults: ClassVar = {"rounds": 10}

    async def run(self):
        for number in range(self.params["rounds"]):
            self.send_all("tick", number)
            self.send_all("log", number)
            await self.receive("tick")


class WidestFirst(distflow.Goldberg):
    """The manual's variant, which sorts its ports in every pulse."""

    def push_round(self):
        if self.is_stage_root or self.label == inf:
            return
        for port in sorted(self.ports, key=lambda port: -self.residual[port]):
            if self.excess and self.residual[port] and self.neighbour_labels[port] < self.label:
                self.push(port)
