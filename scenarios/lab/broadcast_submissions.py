"""Three submissions to the broadcast lab. Only the first is right."""

from collections import defaultdict

from distflow import CLIENT, SELF, EventProtocol


class Right(EventProtocol):
    """Bracha's broadcast: echo the sender's value, and deliver it once enough are ready to."""

    initial_knowledge = ("n", "uid", "neighbour_uids")
    ends_when_quiet = True

    def on_start(self):
        self.f = (self.vertex.n - 1) // 3
        self.echoes, self.readies = defaultdict(set), defaultdict(set)
        self.has_echoed = self.is_ready = self.has_delivered = False
        if self.vertex.uid == 0:
            self.shout("init", self.vertex.input)

    def shout(self, kind, value):
        self.send_all(kind, value)
        self.send(SELF, kind, value)

    def is_sender(self, port):
        return port is SELF or self.vertex.neighbour_uids[port] == 0

    def on_init(self, port, value):
        if self.is_sender(port) and not self.has_echoed:
            self.has_echoed = True
            self.shout("echo", value)

    def on_echo(self, port, value):
        self.echoes[value].add(port)
        if 2 * len(self.echoes[value]) > self.vertex.n + self.f:
            self.become_ready(value)

    def become_ready(self, value):
        if not self.is_ready:
            self.is_ready = True
            self.shout("ready", value)

    def amplify(self, value):
        self.become_ready(value)

    def on_ready(self, port, value):
        self.readies[value].add(port)
        if len(self.readies[value]) > self.f:
            self.amplify(value)
        if len(self.readies[value]) > 2 * self.f and not self.has_delivered:
            self.has_delivered = True
            self.send(CLIENT, "deliver", value)


class NoAmplify(Right):
    """It never joins those that are ready, so a lying sender can make only some deliver."""

    def amplify(self, value):
        pass


class Trusting(Right):
    """It takes the first `init` from anyone for the sender's."""

    def is_sender(self, port):
        return True
