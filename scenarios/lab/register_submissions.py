"""Three submissions to the register lab. Only the first is right."""

from distflow import CLIENT, EventProtocol


class Right(EventProtocol):
    """Attiya, Bar-Noy and Dolev: ask a majority for the newest value, then store one at a majority.

    A value is held with its stamp, which is a number and the writer's uid.
    """

    ends_when_quiet = True

    def on_start(self):
        self.held, self.request, self.phase = ((0, 0), 0), 0, None

    def on_read(self, port):
        self.on_write(port, None)

    def on_write(self, port, value):
        self.request += 1
        self.phase, self.votes, self.to_write, self.newest = "ask", 1, value, self.held
        self.send_all("ask", self.request)

    def on_ask(self, port, request):
        self.send(port, "tell", request, self.held)

    def on_tell(self, port, request, held):
        if (request, "ask") == (self.request, self.phase):
            self.newest = max(self.newest, held)
            if self.count_vote():
                self.store()

    def store(self):
        if self.to_write is not None:
            (number, _), _ = self.newest
            self.newest = (number + 1, self.vertex.uid), self.to_write
        self.phase, self.votes, self.held = "put", 1, max(self.held, self.newest)
        self.send_all("put", self.request, self.newest)

    def on_put(self, port, request, held):
        self.held = max(self.held, held)
        self.send(port, "stored", request)

    def on_stored(self, port, request):
        if (request, "put") == (self.request, self.phase) and self.count_vote():
            self.answer()

    def count_vote(self):
        """Count one more answer, and say whether there are now enough."""
        self.votes += 1
        return 2 * self.votes > self.vertex.degree + 1

    def answer(self):
        self.phase = None
        self.send(CLIENT, "done", self.newest[1] if self.to_write is None else None)


class NoWriteBack(Right):
    """A read stores nothing, so it may give a new value, and the next read the old one."""

    def store(self):
        if self.to_write is None:
            self.answer()
        else:
            super().store()


class WaitsForAll(Right):
    """It is atomic, but one crash stops it for good."""

    def count_vote(self):
        self.votes += 1
        return self.votes > self.vertex.degree
