"""Small families of programs, which can be both listed and answered without the list."""

import random
from pathlib import Path

import memdp_storm as ms

FERRY = Path(__file__).parent.parent.parent / "case_studies/ferry/ferry.prism"

# Something lies in one of three places, and picking it up may break it. The value is 0.9 · min(TRIES/3, 1).
SEARCH = """mdp
const int TRIES;
env int place in [1..3];
env double care in {1, 0.95, 0.9};
module search
  tries : [0..TRIES];
  s : [0..3];
  [one]   s=0 & tries<TRIES -> (tries'=tries+1) & (s'=(place=1 ? 1 : 0));
  [two]   s=0 & tries<TRIES -> (tries'=tries+1) & (s'=(place=2 ? 1 : 0));
  [three] s=0 & tries<TRIES -> (tries'=tries+1) & (s'=(place=3 ? 1 : 0));
  [pick]  s=1 -> care:(s'=2) + 1-care:(s'=3);
  [done]  s>1 | (s=0 & tries=TRIES) -> true;
endmodule
label "seen" = s=1;
label "found" = s=2;
priorities "even" s=2 : 0; true : 1; endpriorities
rewards "steps" s=0 : 1; endrewards
"""

PROPERTIES = [
    'Pmax=? [F "goal"]',
    'R{"r"}min=? [F "goal"]',
    'Pmin=? [F "bad"]',
    'R{"r"}max=? [C<=4]',
    'Pmax=? [!"bad" U "goal"]',
    'R{"signed"}min=? [Cdiscount=0.7]',
    'Pmax=? [G !"bad"]',
    'R{"r"}max=? [F "bad"]',
    'Pmax=? [F[2,4] "goal"]',
    'R{"signed"}max=? [I=2]',
    'R{"r"}max=? [C]',
    'Pmin=? [G<=3 !"goal"]',
    'R{"r"}min=? [C]',
]


def random_family(seed, unequal=False):
    """Twelve members, in two synchronised modules of which one is renamed. Labels and rewards depend on the member."""
    draw = random.Random(seed)

    def condition():
        return draw.choice(["x=a", "x!=a", "w", "!w", "x+y>a", "(w | y=a)", "(w & a=1)", "x=y", "y>0"])

    def update():
        return f"(x'={draw.choice(['0', '1', '2', 'x', 'mod(x+1,3)', 'mod(x+a,3)', f'({condition()} ? 2 : 0)'])})"

    def effect():
        chance = draw.choice(["p", "1-p", "0.5", "a/4", f"({condition()} ? 0.9 : 0.2)"])
        return f"{chance}:{update()} + 1-({chance}):{update()}"

    def guard():
        return condition() if unequal and draw.random() < 0.6 else "true"

    return f"""mdp
    env int a in [0..2]; env bool w; env double p in {{1/4, 2/3}};
    module first
      x : [0..2] init {draw.choice(["0", "0", "0", "min(a,1)"])};
      [both] s=0 -> {effect()};
      [own] s=0 & {guard()} -> {effect()};
    endmodule
    module second = first [x=y, y=x, own=other] endmodule
    module referee
      s : [0..2];
      [both] true -> 0.9:true + 0.1:(s'={draw.choice([0, 1, 2])});
      [own] true -> 0.8:true + 0.2:(s'={draw.choice([0, 2, 2])});
      [other] true -> 0.8:true + 0.2:(s'=2);
      [stop] s=0 & {guard()} -> p:(s'=({condition()} ? 1 : 2)) + 1-p:(s'=({condition()} ? 1 : {draw.choice([0, 2])}));
      [rest] s>0 -> {draw.choice(["true", "true", "true", "true", "(s'=(s=2 ? 0 : 1))"])};
    endmodule
    label "goal" = s=1 {draw.choice(["", "", "| (x=2 & y=a)"])};
    label "bad" = s=2 {draw.choice(["", "", "| (x=1 & y=2 & w)"])};
    rewards "r" s=0 & {condition()} : 1+a; [own] true : p; [stop] {condition()} : 3; endrewards
    rewards "signed" {condition()} : 1-a; [both] true : -p; s=1 : 2; endrewards"""


def loaded(text, *, listable=True, **options):
    """With room for each parameter's values, but unless it is `listable` not for all their combinations."""
    limits = ms.Limits() if listable else ms.Limits(environments=5)
    return ms.from_text(text, limits=limits, **options)
