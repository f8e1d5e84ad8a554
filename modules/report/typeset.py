"""Tables as LaTeX and as Markdown. No text of a user's can become markup."""

import re

from framemend.report.tables import Table

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # After the end of a row, a bracket or a star would be read as an argument.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$\,",
}


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x20\x7f\x85\u2028\u2029]+", " ", text)


def _latex(text: str) -> str:
    """Two hyphens must not join into a dash."""
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(letter, letter) for letter in _one_line(text)))


def latex(table: Table) -> str:
    """A ``table`` environment, which needs the package booktabs."""

    def row(cells: list[str]) -> str:
        figures = (re.sub(r"^[-+](?=\d)", r"$\g<0>$", _latex(cell)) for cell in cells[table.labels :])
        return "    " + " & ".join([*map(_latex, cells[: table.labels]), *figures]) + r" \\"

    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}",
        r"  \centering",
        rf"  \caption{{{_latex(f'{table.title}. {table.caption}')}}}",
        rf"  \begin{{tabular}}{{{columns}}}",
        *(r"    \toprule", row(table.header), r"    \midrule", *map(row, table.rows), r"    \bottomrule"),
        r"  \end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _markdown(text: str) -> str:
    """An underscore between letters is no markup, and stays as it is."""
    plain = _one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", plain)


def markdown(table: Table) -> str:
    rule = [":--"] * table.labels + ["--:"] * (len(table.header) - table.labels)
    header, *rows = ([*map(_markdown, cells)] for cells in (table.header, *table.rows))
    lines = (f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))
    return "\n".join([f"**{_markdown(table.title)}.** {_markdown(table.caption)}", "", *lines]) + "\n"
