"""Itai and Rodeh's election on a synchronous ring whose vertices know n, but have no uids.

In each phase, each of the k vertices that are still active stands with probability 1/k, and sends
a pebble round the ring. After n rounds, every vertex has counted the pebbles. A lone candidate is
the leader. If there are several, only they stay active, and if there is none, all try again.
"""

import distflow


class ItaiRodeh(distflow.RoundProtocol):
    initial_knowledge = ("n", "direction")
    counters = ("phases",)

    async def run(self):
        is_active, active = True, self.vertex.n
        while active > 1:
            if self.vertex.is_root:
                self.record("phases")
            stands = is_active and self.random.randrange(active) == 0
            if candidates := await self.count_pebbles(stands):
                is_active, active = stands, candidates
        return is_active

    async def count_pebbles(self, has_pebble):
        pebbles = 0
        for _ in range(self.vertex.n):
            if has_pebble:
                self.send(self.vertex.outgoing[0], "pebble")
            has_pebble = bool(await self.next_round())
            pebbles += has_pebble
        return pebbles

    @classmethod
    def checks(cls, run):
        yield distflow.Check.equal("leaders", sum(run.outputs), 1)
