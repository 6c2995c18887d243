"""The echo algorithm, without rounds: a wave goes out, and brings the number of vertices back."""

from collections.abc import Iterable

from distflow.protocol.base import EventProtocol
from distflow.protocol.checks import Check, FinishedRun
from distflow.protocol.drawing import Drawing, root_role


class Echo(EventProtocol):
    parent: int | None = None
    heard = 0
    size = 1
    _drawing = Drawing(text="size", role=root_role, ports="parent")

    def on_start(self) -> None:
        if self.vertex.is_root:
            self.send_all("wave")
            self.finish_if_all_heard()

    def on_wave(self, port: int) -> None:
        if self.parent is None and not self.vertex.is_root:
            self.parent = port
            for other in self.ports:
                if other != port:
                    self.send(other, "wave")
        self.on_echo(port, 0)

    def on_echo(self, port: int, size: int) -> None:
        self.heard += 1
        self.size += size
        self.finish_if_all_heard()

    def finish_if_all_heard(self) -> None:
        if self.heard == self.vertex.degree:
            if self.parent is not None:
                self.send(self.parent, "echo", self.size)
            self.halt()

    def output(self) -> int:
        """The size of this vertex's subtree, which at the root is n."""
        return self.size

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        yield Check.equal("vertices counted at the root", run.outputs[run.root], run.n)
        yield Check.equal("wave and echo", sum(run.messages.values()), 2 * run.links)
