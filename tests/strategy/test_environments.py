import pytest

import memdp_storm as ms
from memdp_storm.strategy.environments import FamilyDomains, fingerprints
from memdp_storm.support.budget import Budget

COIN = """mdp
env double p in {0.25, 0.5};
module coin
  s : [0..2] init 0;
  [toss] s<2 -> p:(s'=s+1) + 1-p:(s'=0);
  [stay] s=2 -> true;
endmodule
label "win" = s=2;
rewards "r" s=1 : 2; [toss] true : 1; endrewards
"""


def prints(text):
    model = ms.from_text(text)._builder.whole(Budget(jobs=1))
    return dict(zip(model.environments, fingerprints(model), strict=True))


def test_a_fingerprint_does_not_depend_on_the_other_environments():
    own, others = prints(COIN), prints(COIN.replace("0.25, 0.5", "0.5, 0, 1"))
    assert own["p=0.5"] == others["p=0.5"] and len({*own.values(), *others.values()}) == 4


@pytest.mark.parametrize(
    ("old", "new"),
    [("(s'=0)", "true"), ("init 0", "init 1"), ("= s=2", "= s=1"), (": 2;", ": 3;"), (": 1;", ": 2;"), ("stay", "be")],
)
def test_every_change_of_meaning_changes_it(old, new):
    assert prints(COIN)["p=0.5"] != prints(COIN.replace(old, new))["p=0.5"]


def test_a_family_includes_the_names_within_its_domains():
    family = FamilyDomains({"n": range(-1, 10**12, 2), "p": ("1/3",)}, 10**12, ("calm,stay=0.9",))
    assert family.includes("calm,stay=0.9,n=-1,p=1/3")
    others = "calm,stay=0.9,n=2,p=1/3", "calm,stay=0.8,n=1,p=1/3", "calm,stay=0.9,n=1", "n=1,p=1/3"
    assert not any(map(family.includes, others))
    assert FamilyDomains({"n": range(3)}, 3).includes("n=2")
