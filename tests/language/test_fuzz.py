"""Whatever the input, the front end gives a result or one of its own errors."""

import random
import re
from collections import Counter

import pytest

from memdp_storm.language.flag_values import parse_constants, parse_environments, parse_ranges
from memdp_storm.language.printers.environment import environment_text
from memdp_storm.language.printers.pomdp import pomdp_text
from memdp_storm.language.properties.property import accepted, parse_entries
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import MemdpError
from tests.helpers.language import EVERYTHING, module_text, program_of

pytestmark = pytest.mark.filterwarnings("ignore::memdp_storm.support.errors.MemdpWarning")

LIMITS = Limits(environments=200)
STRANGE = [
    "0",
    "-1",
    "1e400",
    "9" * 30,
    "0.5",
    "1/0",
    "log(3,2)",
    "é",
    "\0",
    '"',
    '""',
    "'",
    "\n",
    "//",
    "{",
    "}",
    "..",
]
PROPERTIES = """const T = 3; label "x" = ma > 1; "one": Pmax >= 0.5 [ !"top" U<=T "x" ];
limit_sure [ (G F ma = e) & (X on W[1,2] next > 2) ] P < 1/2 [ parity "p" ] Pmin=? [ hoa "none" ]"""


def mutated(rng, text):
    pieces = re.findall(r'\w+|"\w*"|[<=>!.-]+|\s+|.', text)
    for _ in range(rng.randint(1, 2)):
        position = rng.randrange(len(pieces))
        alike = [piece for piece in pieces if piece[0].isalnum() == pieces[position][0].isalnum()]
        new = rng.choice(rng.choice([alike, alike, pieces, STRANGE]))
        pieces[position : position + rng.randint(0, 1)] = [new] * rng.choice([0, 1, 1, 1])
    return "".join(pieces)


def outcomes(seed, count, texts, use):
    rng, seen = random.Random(seed), Counter()
    for _ in range(count):
        try:
            use(mutated(rng, rng.choice(texts)))
            seen["result"] += 1
        except MemdpError as error:
            seen["error"] += bool(str(error))
    return seen


def test_models():
    def use(text):
        program = program_of(text, limits=LIMITS)
        environment_text(program, 0)
        pomdp_text(program)

    holes = module_text(
        "x : int; [] s < h -> q : (s'=h) + 1-q : true;", "hole int h in {1..3:2}; hole double q in {0.1,1};"
    )
    seen = outcomes(3, 1200, [EVERYTHING, holes, holes + "init s = h_MIN & x = 0 endinit"], use)
    assert min(seen["result"], seen["error"]) > 50


def test_properties():
    scope = program_of(EVERYTHING).scope
    texts = [PROPERTIES, PROPERTIES.rpartition("Pmin")[0]]
    seen = outcomes(4, 1500, texts, lambda text: [*map(accepted, parse_entries(text, scope))])
    assert min(seen["result"], seen["error"]) > 50


@pytest.mark.parametrize(
    ("parse", "text"),
    [(parse_constants, "X=2,p=1/3"), (parse_environments, "X=0:2:6,p={0.1,0.5}"), (parse_ranges, "0<=X<=3,1<=p<2")],
)
def test_flags(parse, text):
    model = module_text(head="const X; const double p;")
    seen = outcomes(5, 500, [text], lambda flag: program_of(model, environments=parse(flag, LIMITS), limits=LIMITS))
    assert min(seen["result"], seen["error"]) > 20
