"""Graphviz drawings in one style. Users' text stays text."""

import shutil
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape

from memdp_storm.support.text import printable

MOST_NODES, MOST_EDGES = 150, 600  # more can't be read

INK, GREY, PAPER = "#22303c", "#7a8794", "#f4f6f8"
BLUE, ORANGE, GREEN = "#1f6fb2", "#d1600a", "#2b7d4b"

_FONT = "Helvetica"
_LONGEST_LINE = 60
_RENDERING_SECONDS = 10


class Markup(str):
    """A label in Graphviz's HTML-like syntax."""


def line(text: str, colour: str = INK, size: int = 11, bold: bool = False) -> Markup:
    shown = text if len(text) <= _LONGEST_LINE else f"{text[: _LONGEST_LINE - 1]}…"
    shown = escape(printable(shown)).replace("\\", "\\\\") or " "
    return Markup(f'<font color="{colour}" point-size="{size}">{f"<b>{shown}</b>" if bold else shown}</font>')


def stacked(lines: Iterable[Markup]) -> Markup:
    """The lines below each other, with a margin that keeps them clear of edges."""
    rows = "".join(f"<tr><td>{each}</td></tr>" for each in lines)
    return Markup(f'<table border="0" cellspacing="0" cellpadding="1">{rows}</table>' if rows else " ")


@dataclass
class Drawing:
    """A directed graph with a legend. Names and attributes are ours; users' text comes as Markup."""

    statements: list[str] = field(default_factory=list)
    legend: dict[str, Markup] = field(default_factory=dict)  # the cell that shows a mark, by its meaning
    heading: Sequence[str] = ()  # lines above the legend

    def node(self, name: str, **attributes: object) -> None:
        self.statements.append(f"{name} {_attributes(attributes)}")

    def edge(self, tail: str, head: str, **attributes: object) -> None:
        self.statements.append(f"{tail} -> {head} {_attributes(attributes)}")

    def entrance(self, name: str, **attributes: object) -> None:
        """An arrow from nowhere."""
        self.node(f"before_{name}", shape="point", style="invis", width=0.01)
        self.edge(f"before_{name}", name, color=INK, penwidth=1.4, **attributes)

    def frame(self, name: str, title: Markup, nodes: Iterable[str]) -> None:
        style = f'style="rounded,filled"; color="#c3d7ea"; fillcolor="#eef5fb"; margin=14; label=<{title}>'
        self.statements.append(f"subgraph cluster_{name} {{ {style}; {'; '.join(nodes)} }}")

    def explain_stroke(self, meaning: str, colour: str, dashed: bool = False) -> None:
        self.legend[meaning] = Markup(f"<td>{line('╍╍╍' if dashed else '━━━', colour, 10, bold=True)}</td>")

    def explain_fill(self, meaning: str, colour: str) -> None:
        self.legend[meaning] = Markup(f'<td bgcolor="{colour}" border="1" color="{GREY}" style="rounded"> </td>')

    def explain_border(self, meaning: str) -> None:
        self.legend[meaning] = Markup(f'<td border="2" color="{INK}" style="rounded" height="14"></td>')

    def dot(self) -> str:
        rows = "".join(
            f'<tr>{mark}<td align="left">{line(meaning, size=10)}</td></tr>' for meaning, mark in self.legend.items()
        )
        marks = Markup(f'<table border="0" cellspacing="4" cellpadding="1">{rows}</table>')
        legend = stacked([line(" "), *(line(each, size=12) for each in self.heading), *[marks] * bool(rows)])
        page = {"rankdir": "LR", "nodesep": 0.3, "ranksep": 0.3, "pad": 0.2, "label": legend if rows else ""}
        box = {"shape": "box", "style": "rounded,filled", "fillcolor": PAPER, "color": GREY, "margin": "0.1,0.04"}
        edge = {"color": GREY, "arrowsize": 0.65}
        defaults: dict[str, dict[str, object]] = {"graph": page, "node": box | {"height": 0.35}, "edge": edge}
        head = [f"{kind} {_attributes({**given, 'fontname': _FONT})}" for kind, given in defaults.items()]
        return "digraph {\n" + "".join(f"  {statement};\n" for statement in head + self.statements) + "}\n"


def _attributes(attributes: dict[str, object]) -> str:
    written = (f"{key}=<{each}>" if isinstance(each, Markup) else f'{key}="{each}"' for key, each in attributes.items())
    return f"[{', '.join(written)}]"


def svg(dot: str) -> str | None:
    """The picture as an HTML element, if Graphviz is installed and draws it in time."""
    if not (program := shutil.which("dot")):
        return None
    try:
        drawn = subprocess.run(
            [program, "-Tsvg"], input=dot.encode(), capture_output=True, timeout=_RENDERING_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    _, found, rest = drawn.stdout.decode(errors="replace").partition("<svg")
    return f'<svg style="max-width:100%;height:auto"{rest}' if found else None
