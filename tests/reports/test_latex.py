"""Exported tables set formulas as mathematics, and compile."""

import random
import re
import shutil
import subprocess

import pytest

from distflow.reports.latex import latex_table

CELLS = {
    "O(√n + Δ) rounds, for n ≥ 2": r"$O(\sqrt{n} + \Delta )$ rounds, for $n \geq 2$",
    "O(n² log n) time under γ": r"$O(n{}^{2} \log n)$ time under $\gamma$",
    "at most 2 ** (n + 1) of a stage": "at most $2 {}^{n + 1}$ of a stage",
    "n = 1,021 to 2,045, 8 runs": "$n = 1{,}021$ to 2,045, 8 runs",
    "O(degree) words a vertex": r"$O(\mathit{degree})$ words a vertex",
    "n²·log2((n + 3) / 8)": r"$n{}^{2}\cdot \log {}_{2}((n + 3) / 8)$",
    "slope -0.01 ± 0.02": r"slope $-0.01 \pm 0.02$",
    "Shiloach-Vishkin's stage1_pulses, 5% (2)": r"Shiloach-Vishkin's stage1\_pulses, 5\% (2)",
    r"Erdős $x$ \input": r"Erdős \$x\$ \textbackslash{}input",
}


@pytest.mark.parametrize("text", CELLS)
def test_a_formula_is_mathematics_and_other_text_stays_text(text):
    assert latex_table([[text]], "l", "").splitlines()[3] == CELLS[text] + r" \\"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is absent")
@pytest.mark.parametrize("columns", ["l", r"p{0.9\linewidth}"])
def test_any_cells_compile_and_a_long_table_goes_over_pages(tmp_path, columns):
    dice = random.Random(0)
    pieces = [*"n2 ()^*_²₂√·−-=<>{}\\$%&#[中😀", "**", "log", "log2", "sqrt", "O(", "max"]
    cells = [*CELLS, *(chr(code) + chr(code + 1) for code in range(0, 0x400, 2))]
    cells += ("".join(dice.choices(pieces, k=7)) for _ in range(2000))
    table = latex_table([[cell] for cell in cells], columns, "two\nlines")
    page = f"\\documentclass{{article}}\\begin{{document}}\n{table}\\end{{document}}"
    (tmp_path / "t.tex").write_text(page, "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "-no-shell-escape", "t.tex"]
    status = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False).returncode
    log = (tmp_path / "t.log").read_text("utf-8", "replace")
    assert (status, "Overfull \\vbox" in log) == (0, False), log[-900:]
    assert int(re.search(r"\((\d+) pages", log)[1]) > 40
