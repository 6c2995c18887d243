"""The teacher's checks for the vote that must survive a restart. They read only the history."""

from distflow import Check


class OneLeader:
    def checks(self, run):
        leaders = {entry.vertex for entry in run.history if entry.kind == "leader"}
        candidates = {vertex for vertex in range(run.n) if run.inputs[vertex]}
        yield Check.at_most("leaders", len(leaders), 1)
        yield Check.equal("leaders that did not stand", len(leaders - candidates), 0)
        if len(candidates) == 1 and not candidates & run.crashed:
            yield Check.equal("leaders where only one stands", len(leaders), 1)
