import codecs

import pytest

from memdp_storm.language.syntax.parser import parse_model
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, LimitError
from memdp_storm.support.input_files import read_text
from tests.helpers.language import EVERYTHING

TEXT = "// modèle\x85 à la carte" + EVERYTHING + "// no last newline"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        *(
            (b"", encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1")
        ),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF8, "latin-1"),
    ],
)
def test_every_way_of_saving_gives_the_same_model(tmp_path, mark, encoding, newline):
    path = tmp_path / "un modèle.prism"
    path.write_bytes(mark + TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT


def test_unusual_spaces_are_spaces():
    assert parse_model("\ufeff" + TEXT.replace(" ", "\xa0\u200b\t")) == parse_model(EVERYTHING)


def test_what_is_no_text_file_is_named(tmp_path):
    (tmp_path / "model.prism").write_bytes(bytes(range(256)))
    for name, words in [
        ("modle.prism", "did you mean 'model.prism'"),
        ("", "is a folder"),
        ("model.prism", "not a text file"),
        ("model.prism/inner", "can't read"),
        ("a\0b", "can't be the name"),
    ]:
        with pytest.raises(InputError, match=words):
            read_text(tmp_path / name)
    with pytest.raises(LimitError, match="file_size="):
        read_text(tmp_path / "model.prism", Limits(file_size=255))


def test_a_code_fence_is_ignored_and_the_lines_keep_their_numbers(tmp_path):
    (tmp_path / "model.prism").write_bytes(b"\r\n```prism\r\nmdp // ```\r\n```\r\n")
    assert read_text(tmp_path / "model.prism") == "\n\nmdp // ```\n"
