from fractions import Fraction

import pytest

from memdp_storm.support.errors import InputError
from memdp_storm.support.spreadsheets import read_spreadsheet


@pytest.fixture
def read(tmp_path):
    def sheet(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return read_spreadsheet(tmp_path / "t.csv", ["name", "wind_speed"])

    return sheet


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
@pytest.mark.parametrize(
    "text",
    [
        "name,wind_speed\nföhn,0.25\nb,1234.5",
        "name;wind_speed\r\nföhn;0,25\r\nb;1.234,5\r\n",
        "Wind Speed\tNAME\n25%\tföhn\n1 234,5\tb\n",
        'name, wind_speed\n"föhn", "0,25"\nb ,"1234,5"\n',
        'Samples, "2024\nname,Ann\n\nname,wind_speed,\n,,\nföhn,1/4,\n  \n# a remark, too\nb,"1,234.5",\n\n',
        "sep=;\n;name;wind_speed\n0;föhn;2,5E-1\n;name;wind_speed\n1;b;1234,5\n",
    ],
)
def test_a_table_means_the_same_however_it_is_saved(read, text, encoding):
    sheet = read(text, encoding)
    assert sheet.texts("name") == ["föhn", "b"]
    assert sheet.values("wind_speed") == [Fraction(1, 4), Fraction(2469, 2)]


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("wind_speed\n0,5\n", "0.5"),
        ("wind_speed\n1.234\n", "1.234"),
        ("name,wind_speed\na,1.234\n", "1.234"),
        ("name;wind_speed\na;1,234\nb;0,5\n", "1.234"),
        ("name;wind_speed\na;1.234\nb;0,5\n", "1234"),
        ("name;wind_speed;x\na;\u22121,234;0,5\n", "-1.234"),
    ],
)
def test_the_other_numbers_tell_what_a_mark_means(read, text, first):
    assert read(text).values("wind_speed")[0] == Fraction(first)


def test_cells_that_are_no_numbers_are_booleans_or_text(read):
    assert read("name,wind_speed\na,TRUE\nb\nc,high\nd,1.2.3\n").values("wind_speed") == [True, "", "high", "1.2.3"]


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("title\n\nname;wind_speed\na;1\n\nb;1,234\n", (6, 3), "'1,234' is ambiguous"),
        ("name;wind_speed\na;1.234\n", (2, 3), "'1.234' is ambiguous"),
        ('name,wind_speed\n"1,5",1.234\n', (2, 7), "'1.234' is ambiguous"),
        ("name,wind_speed\na,0,5\n", (2, 1), "decimal comma"),
        ("name,wind_speed\na,1\nb,#DIV/0!\n", (3, 3), "not '#DIV/0!'"),
        ("name,wind_speed\na,\n", (2, 3), "an empty cell"),
        ('name,wind_speed\n"a,1\nb,2', (2, 1), "not closed"),
        ("name,Name,wind_speed\na,b,1\n", (1, 1), "two columns"),
        ("name,wind_sped\na,1\n", (1, 1), "is 'wind_sped' meant"),
        ("name,wind_speed\n", (1, 1), "no rows"),
        ("\n", (0, 0), "empty"),
    ],
)
def test_a_fault_is_named_with_its_row(read, text, place, words):
    with pytest.raises(InputError) as caught:
        sheet = read(text)
        sheet.require(["wind_speed"])
        sheet.numbers("wind_speed")
    assert (caught.value.place.line, caught.value.place.column) == place
    assert words in str(caught.value)
