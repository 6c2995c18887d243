"""Lets a record show itself in a notebook, although reports lie in a layer above it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, cast

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Views(Protocol):
    def as_html(self, record: Any) -> str: ...
    def as_text(self, record: Any) -> str: ...
    def draw_result(self, result: Any) -> "Figure": ...
    def plot_sweep(self, sweep: Any, kind: str, family: str | None) -> "Figure": ...


def views() -> Views:
    return cast(Views, import_module("distflow.reports.notebook"))


class Displayed:
    __slots__ = ()

    def _repr_html_(self) -> str:
        return views().as_html(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython would otherwise spell out every item of a record that is a list."""
        printer.text(views().as_text(self))
