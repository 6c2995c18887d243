"""Names that mean something to Matplotlib or LaTeX stay names."""

import distflow
from distflow.reports.latex import latex_table
from distflow.reports.plots import style
from distflow.reports.plots.sweep import draw_sweep
from distflow.studies.rows import measured_row
from distflow.studies.sweeps.driver import Sweep
from distflow.studies.sweeps.plan import plan_sweep


class _x(distflow.RoundProtocol):
    def on_start(self):
        self.send_all("_y")
        self.halt()

    def on__y(self, port):
        pass


def test_a_leading_underscore_stays_in_the_legend(tmp_path, monkeypatch):
    monkeypatch.setattr(style, "FORMATS", ["svg"])
    plan = plan_sweep([], {"family": "path", "n": 3, "protocol": [_x, "bfs"]})
    draw_sweep(Sweep.of([measured_row(run) for run in plan.runs]), tmp_path)
    assert "_x, α" in (tmp_path / "path-growth.svg").read_text("utf-8")
    assert "_y -->" in (tmp_path / "path-kinds.svg").read_text("utf-8")


def test_a_row_cannot_pass_for_the_argument_of_a_line_break():
    rows = latex_table([["a"], ["[1]"], ["*_"]], "l", "").splitlines()
    assert rows[5:7] == [r"{[}1] \\", r"{*}\_ \\"]
