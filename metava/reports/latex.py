"""Tables of text as LaTeX, to `\\input` in a paper."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping

import pandas as pd

ROWS = 36
"""A longer table is continued in another, as a float cannot be broken across pages."""
_FLOATS = 12  # LaTeX can hold only so many that have not found a page.
_OPENING = [r"% Written by metava. It looks best with \usepackage{booktabs,graphicx}."]
_OPENING += [rf"\providecommand{{\{rule}rule}}{{\hline}}" for rule in ("top", "mid", "bottom")]
_OPENING += [  # A table that is wider than the text is shrunk to fit.
    r"\providecommand{\metavafit}[1]{\ifdefined\resizebox",
    r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{#1}\else#1\fi}",
]
_WORDED = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "|": "bar", "<": "less"}
_WORDED |= {">": "greater"}
_ESCAPES = {char: rf"\text{name}{{}}" for char, name in _WORDED.items()}
_ESCAPES |= {char: f"\\{char}" for char in "&%$#_{}"} | {char: f"{{{char}}}" for char in "[]*`"}
_ESCAPES |= {"²": "$^2$", '"': r"\texttt{\char34}"}
_AS_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # noqa: RUF001


def escape(text: object) -> str:
    """What prints as that text. Scripts but Latin and Greek need a Unicode engine."""
    return re.sub("-(?=-)", "-{}", "".join(map(_character, " ".join(str(text).split()))))


def tables(
    items: Iterable[tuple[str, str, Mapping[str, pd.DataFrame]]], words: Collection[str]
) -> str:
    """A float for each name, caption, and rows by subheading. Columns but `words` hold figures."""
    floats = []
    for name, caption, parts in items:
        columns = next(iter(parts.values())).columns
        forms = [escape if label in words else _figure for label in columns]
        rows: list[str] = []
        for title, part in parts.items():
            if title:
                heading = rf"\multicolumn{{{len(columns)}}}{{l}}{{\emph{{{escape(title)}}}}} \\"
                rows.append("\\midrule\n" * bool(rows) + heading)
            for cells in part.itertuples(index=False):
                rows.append(_row(form(cell) for form, cell in zip(forms, cells, strict=True)))
        layout = "".join("l" if label in words else "r" for label in columns)
        for first in range(0, len(rows), ROWS):
            top = "Continued." if first else rf"{escape(caption)}\label{{tab:{name}}}"
            floats.append(
                [
                    r"\begin{table}[htbp]\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                    rf"\caption{{{top}}}",
                    rf"\metavafit{{\begin{{tabular}}{{{layout}}}\toprule",
                    _row(map(escape, columns)) + r" \midrule",
                    *rows[first : first + ROWS],
                    r"\bottomrule\end{tabular}}\end{table}",
                ]
            )
    for lines in floats[_FLOATS::_FLOATS]:
        lines.insert(0, r"\clearpage")
    return "\n\n".join("\n".join(lines) for lines in (_OPENING, *floats)) + "\n"


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _figure(text: str) -> str:
    if text == "-":
        return "--"
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text).replace("inf", r"\infty")
    return "$" + text.replace(",", "{,}").replace("%", r"\%") + "$"


def _character(char: str) -> str:
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        return _AS_LATIN.get(char, f"$\\{name if greek[1] == 'SMALL' else name.title()}$")
    return _ESCAPES.get(char, char)
