"""Generated inputs of any size, written piece by piece: a measured process inherits its parent's peak memory."""

import json
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from random import Random
from typing import TextIO

_ENVIRONMENTS, _ACTIONS, _SUCCESSORS = 20, 2, 5
_HASH_MODULUS = 2**61 - 1  # Python gives all its multiples the same hash


def write_model(path: Path, commands: int) -> None:
    """A PRISM module whose commands all differ."""
    with path.open("w") as file:
        file.write(f"mdp\nenv double p in {{0.3, 0.6}};\nmodule long\n  s : [0..{commands}];\n  t : [0..3];\n")
        for at in range(commands):
            file.write(f"  [a{at % 10}] s={at:07} & t<3 -> p:(s'={at + 1:07}) + 1-p:(s'={at // 2:07}) & (t'=t+1);\n")
        file.write("endmodule\n")


def write_table(path: Path, transitions: int) -> None:
    """Like posterior samples, nearly all its numbers differ and have all the digits of a double."""
    random, states = Random(0), transitions // (_ENVIRONMENTS * _ACTIONS * _SUCCESSORS)
    with path.open("w") as file:
        file.write("idstatefrom,idaction,idstateto,idoutcome,probability,reward\n")
        for state, action, environment in product(range(states), range(_ACTIONS), range(_ENVIRONMENTS)):
            weights = [random.random() for _ in range(_SUCCESSORS)]
            for step, weight in enumerate(weights):
                numbers = f"{weight / sum(weights)},{random.uniform(-100, 100)}"
                file.write(f"{state},{action},{(state + step) % states},{environment},{numbers}\n")


def write_strategy(path: Path, nodes: int) -> None:
    """One race with as many contenders as nodes, and as many states, whose values have equal hashes."""
    with path.open("w") as file:
        file.write('{"format":"memdp-storm-strategy","version":1,"model":"","property":"","unequal_actions":"error"')
        file.write(',"variables":["s"],"start":[0],"environments":')
        _write_list(file, map(str, range(nodes)))
        file.write(',"states":')
        _write_list(file, ([at * _HASH_MODULUS] for at in range(nodes)))
        file.write(',"phases":[{"contenders":')
        _write_list(file, ([at] for at in range(nodes)))
        file.write('}],"nodes":')
        moves = ([{"action": "go", "next": [(at + 1) % nodes]}] for at in range(nodes))
        _write_list(file, ({"state": at, "phase": 0, "moves": each} for at, each in enumerate(moves)))
        file.write("}")


def _write_list(file: TextIO, entries: Iterable[object]) -> None:
    file.write("[")
    file.writelines(("," if at else "") + json.dumps(entry) for at, entry in enumerate(entries))
    file.write("]")
