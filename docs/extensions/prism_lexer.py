"""Colours for the manual's models and properties."""

from typing import ClassVar

from pygments.lexer import RegexLexer, words
from pygments.lexers.special import TextLexer
from pygments.token import Comment, Keyword, Name, Number, String, Text
from sphinx.application import Sphinx

BLOCKS = ("module", "rewards", "init", "system", "environments", "priorities")
DECLARATIONS = ("mdp", "dtmc", "const", "global", "formula", "label", "env", "where", "in", "hole")


class PrismLexer(RegexLexer):
    tokens: ClassVar = {
        "root": [
            (r"//.*", Comment.Single),
            (r'"[^"\n]*"', String),
            (words([*DECLARATIONS, *BLOCKS, *(f"end{block}" for block in BLOCKS)], suffix=r"\b"), Keyword),
            (words(["int", "double", "bool", "true", "false"], suffix=r"\b"), Keyword.Type),
            (r"\[[A-Za-z_]\w*\]", Name.Function),
            (r"\d+(\.\d+)?", Number),
            (r"\w+|[\s\S]", Text),
        ]
    }


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_lexer("prism", PrismLexer)
    app.add_lexer("csv", TextLexer)
    return {"parallel_read_safe": True}
