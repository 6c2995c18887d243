"""Tables in LaTeX. They need no package, and compile under pdflatex whatever their cells hold."""

import re
import unicodedata
from collections.abc import Sequence

from distflow.support.files import printable

_GREEK = (
    "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
)
_SIGNS = "±≤≥≠≈∞·×√⌈⌉⌊⌋", "pm leq geq neq approx infty cdot times surd lceil rceil lfloor rfloor"
_SYMBOLS = {"−": "-"} | {
    symbol: f"\\{name} "
    for symbols, names in (_GREEK, _SIGNS)
    for symbol, name in zip(symbols, names.split(), strict=True)
}
_RAISED, _LOWERED = "⁰¹²³⁴-⁹", "₀-₉"
_SYMBOL = f"[{''.join(_SYMBOLS)}{_RAISED}{_LOWERED}=+<>]"
#: A part of a formula: a sign, a number, a function, or a letter that is no word of English.
_PART = (
    rf"(?:{_SYMBOL}|[OoΘΩ]\([a-z]+\)|[-/()^]|\*\*?(?= ?[\w(])|(?<![A-Za-z_])(?:[0-9](?:[.,]?[0-9])*"
    r"|log2?|ln|min|max|sqrt|(?![aAI] [a-z]|(?<=')s)[A-Za-z])(?![A-Za-z_]{2}|(?<!\d)[A-Za-z_]))"
)
_FORMULA = re.compile(rf"((?![-/)]\D){_PART}(?: ?{_PART})*(?<![-(/ ]))")
#: Without one of these, such parts are ordinary text, as in "8 (2)".
_MARK = re.compile(rf"{_SYMBOL}|\*\*|\^|\b[Oo]\(|log|ln|sqrt")
_OPERAND = r" ?(?:\(([^()]*)\)|([a-z]+2?\([^()]*\)|[A-Za-z](?![a-z])|[0-9.]+))"
_REWRITES = (
    (rf"(?:\*\*|\^){_OPERAND}", r"{}^{\1\2}"),
    (r"(?<!\})\^|\^(?!\{)", r"\\wedge "),
    ("log2", "log₂"),
    ("log|ln|min|max", r"\\\g<0> "),
    (rf"(?:√|sqrt){_OPERAND}", r"\\sqrt{\1\2}"),
    (r"(?<=\d),", "{,}"),
    (r"(?<=\d) (?=\d)", r"\\ "),
    (r"\(([a-z]{3,})\)", r"(\\mathit{\1})"),
)
_ESCAPES = (
    {special: f"\\{special}" for special in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    # At the start of a row, the line break before would take [ and * for its own argument.
    | {"|": r"\textbar{}", "[": "{[}", "*": "{*}"}
)
#: A character of ASCII, with any accent that the default fonts of pdflatex have.
_LATIN = re.compile("[ -~][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]?")
_ROWS_ON_A_PAGE = 40


def _mathematics(formula: str) -> str:
    for pattern, replacement in _REWRITES:
        formula = re.sub(pattern, replacement, formula)
    for mark, digits in ("^", _RAISED), ("_", _LOWERED):
        formula = re.sub(f"[{digits}]+", rf"{{}}{mark}{{\g<0>}}", formula)
    # Normalizing turns the raised and lowered digits into plain ones.
    formula = unicodedata.normalize("NFKC", formula).translate(str.maketrans(_SYMBOLS))
    return f"${' '.join(formula.split())}$"


def _letter(letter: str) -> str:
    """Escape a character. One that pdflatex lacks is set only by XeLaTeX and LuaLaTeX."""
    is_latin = letter < "ƀ" and _LATIN.fullmatch(unicodedata.normalize("NFD", letter))
    if is_latin or letter in "ßæÆøØœŒłŁ\u2013—\u2018\u2019“”…":
        return _ESCAPES.get(letter, letter)
    return rf"\ifdefined\Uchar {letter}\else{{[U+{ord(letter):04X}]}}\fi{{}}"


def _cell(text: str) -> str:
    pieces = enumerate(_FORMULA.split(printable(text)))
    return "".join(
        _mathematics(piece) if place % 2 and _MARK.search(piece) else "".join(map(_letter, piece))
        for place, piece in pieces
    )


def latex_table(rows: Sequence[Sequence[str]], columns: str, caption: str) -> str:
    """Write a table whose first row is the header. The caption becomes a comment.

    A page can break only between two tabulars. So where the columns have fixed widths, each row is
    one, and otherwise each page of rows is one, with the header.
    """
    has_widths = "p{" in columns
    start, end = (r"\raggedright ", "\\tabularnewline") if has_widths else ("", r"\\")
    header, *body = (" & ".join(start + _cell(cell) for cell in row) + f" {end}\n" for row in rows)
    header = f"\\hline\n{header}\\hline\n"
    if has_widths:
        parts = [header + "".join(body[:1]), *body[1:]]
    else:
        starts = range(0, len(body) or 1, _ROWS_ON_A_PAGE)
        parts = [header + "".join(body[first : first + _ROWS_ON_A_PAGE]) for first in starts]
    tabulars = (f"\\noindent\\begin{{tabular}}{{{columns}}}\n{part}\\hline\n" for part in parts)
    joint = "\\end{tabular}\\par\\nointerlineskip\n"
    return f"% {printable(caption)}.\n{joint.join(tabulars)}\\end{{tabular}}\n"
