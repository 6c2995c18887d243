"""Three submissions to the voting lab. Only the first is right."""

from distflow import CLIENT, EventProtocol


class Right(EventProtocol):
    """One term of Raft's election: a vertex stores whom it votes for before it says so."""

    ends_when_quiet = True

    def on_start(self):
        self.voters = set()
        if self.vertex.input and self.vote_for("itself"):
            self.send_all("ask")

    def vote_for(self, candidate):
        return self.vertex.stable.setdefault("vote", candidate) == candidate

    def on_ask(self, port):
        if self.vote_for(port):
            self.send(port, "vote")

    def on_vote(self, port):
        self.voters.add(port)
        if 2 * (len(self.voters) + 1) > self.vertex.degree + 1:
            self.send(CLIENT, "leader")


class Forgetful(Right):
    """It keeps its vote in memory, and so can vote twice."""

    vote = None

    def vote_for(self, candidate):
        if self.vote is None:
            self.vote = candidate
        return self.vote == candidate


class VotesOnce(Right):
    """It stores that it has voted but not for whom, so a candidate that restarts cannot win."""

    def vote_for(self, candidate):
        is_first = "has_voted" not in self.vertex.stable
        self.vertex.stable["has_voted"] = True
        return is_first
