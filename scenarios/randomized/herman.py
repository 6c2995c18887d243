"""Herman's self-stabilizing ring, for odd n.

A vertex has a token if its bit equals the bit before it. In each step, a vertex with a token draws
a new bit, and any other copies the bit before it. Tokens that meet vanish, until one is left.
"""

import distflow


class Herman(distflow.RoundProtocol):
    initial_knowledge = ("direction",)
    counters = ("steps",)

    def on_start(self):
        self.bit = self.choose([0, 1])

    def on_round(self):
        self.send(self.vertex.outgoing[0], "bit", self.bit)

    def on_bit(self, port, before):
        self.bit = self.random.randrange(2) if before == self.bit else before
        if self.vertex.is_root:
            self.record("steps")

    @classmethod
    def goal(cls, now):
        bits = [state.bit for state in now.states]
        return sum(bits[v] == bits[v - 1] for v in range(now.n)) == 1
