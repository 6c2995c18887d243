"""The teacher's checks. They are added to whichever protocol is submitted."""

from distflow import Check


class Election:
    def checks(self, run):
        greatest = max(run.uids)
        right = sum(output == greatest for output in run.outputs)
        yield Check.equal("vertices that output the greatest uid", right, run.n)
