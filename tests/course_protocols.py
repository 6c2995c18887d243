"""Protocols from courses on distributed algorithms, with typical mistakes. Most are the labs'."""

from collections import Counter, defaultdict
from pathlib import Path

import distflow
from distflow.usercode.loading import OwnCode

ONE_WRITE_TWO_READS = [[["1", "write", 7]], [["2", "read"], ["3", "read"]]]


def of_a_lab(name):
    return OwnCode.in_file(name, Path(__file__).parent.parent / "scenarios" / "lab").load()


ABD = of_a_lab("register_submissions.py:Right")
NoWriteBack = of_a_lab("register_submissions.py:NoWriteBack")
Atomic = of_a_lab("register.py:Atomic")
Bracha = of_a_lab("broadcast_submissions.py:Right")
NoAmplify = of_a_lab("broadcast_submissions.py:NoAmplify")
Vote = of_a_lab("vote_submissions.py:Right")
Forgetful = of_a_lab("vote_submissions.py:Forgetful")


class AllOrNone:
    def checks(self, run):
        honest = [v for v in range(run.n) if v not in run.byzantine]
        delivered = {tuple(e.values for e in run.history if e.vertex == v) for v in honest}
        yield distflow.Check.equal("different deliveries", len(delivered), 1)


class OneLeader:
    def invariant(self, now):
        if len({event.vertex for event in now.history if event.kind == "leader"}) > 1:
            return "two leaders"
        return None


class BenOr(distflow.EventProtocol):
    """Randomized consensus. With `hasty`, f proposals decide, which is too few."""

    initial_knowledge = ("n",)
    defaults = {"f": 1, "hasty": False}  # noqa: RUF012
    counters = ("phases",)

    async def gather(self, kind, r, v):
        self.send_all(kind, r, v)
        self.box[kind, r].append(v)
        need = self.vertex.n - self.params["f"]
        while len(self.box[kind, r]) < need:
            m = await self.receive()
            self.box[m.kind, m.values[0]].append(m.values[1])
        return Counter(self.box.pop((kind, r))[:need])

    async def run(self):
        self.box = defaultdict(list)
        x = self.vertex.id % 2 if self.vertex.input is None else self.vertex.input
        r = 0
        while True:
            r += 1
            v, c = (await self.gather("report", r, x)).most_common(1)[0]
            votes = await self.gather("propose", r, v if 2 * c > self.vertex.n else None)
            votes.pop(None, 0)
            if votes:
                x, c = votes.most_common(1)[0]
                if c > self.params["f"] - self.params["hasty"]:
                    self.record_max("phases", r)
                    self.send_all("report", r + 1, x)
                    self.send_all("propose", r + 1, x)
                    return x
            else:
                x = self.random.randrange(2)

    @classmethod
    def checks(cls, run):
        yield distflow.Check.at_most("decisions", len({o for o in run.outputs if o is not None}), 1)
