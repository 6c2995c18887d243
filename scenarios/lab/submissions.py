"""Three submissions to the lab. Only the first is right."""

from distflow import EventProtocol


class Right(EventProtocol):
    """Pass on a uid only if it is greater than one's own. The one that comes back has won."""

    initial_knowledge = ("uid",)
    leader = None

    def on_start(self):
        self.forward("candidate", self.vertex.uid)

    def forward(self, kind, *values):
        self.send(self.vertex.outgoing[0], kind, *values)

    def on_candidate(self, port, uid):
        if uid > self.vertex.uid:
            self.forward("candidate", uid)
        elif uid == self.vertex.uid:
            self.forward("elected", uid)

    def on_elected(self, port, uid):
        self.leader = uid
        self.halt()
        if uid != self.vertex.uid:
            self.forward("elected", uid)

    def output(self):
        return self.leader


class Hasty(Right):
    """It takes the last uid that it passed on for the leader's, but links may reorder."""

    def on_candidate(self, port, uid):
        if uid >= self.vertex.uid:
            self.leader = uid
        super().on_candidate(port, uid)

    def on_elected(self, port, uid):
        self.halt()
        if uid != self.vertex.uid:
            self.forward("elected", uid)


class Wasteful(Right):
    """It elects the right leader, but sends every uid all the way round."""

    def on_start(self):
        self.forward("candidate", self.vertex.uid, False)

    def on_candidate(self, port, uid, is_beaten):
        if uid != self.vertex.uid:
            self.forward("candidate", uid, is_beaten or uid < self.vertex.uid)
        elif not is_beaten:
            self.forward("elected", uid)
