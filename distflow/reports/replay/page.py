"""Builds the replay page, one self-contained HTML file, from a trace's data and the assets."""

import html
import json
import os
import re
from importlib.resources import files
from pathlib import Path

import attrs

from distflow.reports.replay.data import PageData
from distflow.running.runner import collecting_seldom
from distflow.support.files import writing

#: Each script comes after those that it imports. The page joins these modules into one script.
_SCRIPTS = (
    *("format", "amounts", "run", "timeline", "story", "canvas", "labels", "links", "placing"),
    *("badges", "zoom", "network", "charts", "inspector", "messages", "heading", "panels", "main"),
)
_MODULE_SYNTAX = re.compile(r"^(?:import [^;]*;\n|export )", re.MULTILINE)


@attrs.frozen
class Replay:
    """A replay page, which a notebook shows inline."""

    html: str = attrs.field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        with writing(Path(path)) as stream:
            stream.write(self.html)

    def _repr_html_(self) -> str:
        frame = 'sandbox="allow-scripts" style="width: 100%; height: 720px; border: 0"'
        return (
            f'<iframe title="distflow replay" {frame} srcdoc="{html.escape(self.html)}"></iframe>'
        )


def build_page(data: PageData) -> Replay:
    def asset(name: str) -> str:
        return (files(__package__) / "assets" / name).read_text(encoding="utf-8")

    script = _MODULE_SYNTAX.sub("", "\n".join(asset(f"{name}.js") for name in _SCRIPTS))
    # With no "<" in it, no name can close the element that holds the data.
    with collecting_seldom():
        packed = json.dumps(data.packed(), separators=(",", ":")).replace("<", "\\u003c")
    parts = {
        "style": f"<style>\n{asset('style.css')}</style>",
        "script": f'<script id="data" type="application/json">{packed}</script>\n'
        f'<script type="module">\n{script}</script>',
    }
    return Replay(
        re.sub(r"<!-- (style|script) -->", lambda slot: parts[slot[1]], asset("page.html"))
    )
