import pytest

import memdp_storm as ms
from memdp_storm.support.errors import UnsupportedError

DRN = "@type: MDP\n{}@model\nstate 0 init\naction a\n0 : {}\n"


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m.tra", "2 2\n0 1 1", r"explicit format \(.tra\)"),
        ("m.LAB", '0="init"', r"explicit format \(.lab\)"),
        ("m.umb", "\0", "UMB"),
        ("m.drn.gz", "\0", r"compressed .*\(.gz\)"),
        ("m.xlsx", "\0", "as CSV"),
        ("m.pomdp", "# Two doors\ndiscount: 0.95\nvalues: reward\n", "Cassandra"),
        ("m.drn", DRN.format("", "[0.5, 1]"), "interval"),
        ("m.drn", DRN.format("@value_type: double-interval\n", "1"), "interval"),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(UnsupportedError, match=words):
        ms.load(tmp_path / name)
