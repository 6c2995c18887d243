"""Rumour spreading by push: in each round, each vertex that knows tells a random neighbour."""

import distflow


class Push(distflow.RoundProtocol):
    def on_start(self):
        self.knows = self.vertex.is_root

    def on_rumour(self, port):
        self.knows = True

    def on_round(self):
        if self.knows:
            self.send(self.random.randrange(self.vertex.degree), "rumour")

    @classmethod
    def goal(cls, now):
        return all(state.knows for state in now.states)
