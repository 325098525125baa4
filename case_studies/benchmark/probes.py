"""Timings of single calls of the Python API, in a process of their own. The result is a JSON line."""

import json
import statistics
import sys
import time
from random import Random

import memdp_storm as ms
from memdp_storm.builders.formats import open_source
from memdp_storm.support.budget import Budget

_STEPS = 20_000


def steps(kind: str, path: str) -> dict[str, float]:
    """The seconds of a controller's step, in games against random decks."""
    model, random = ms.load(path), Random(0)
    strategy = model.check(f'{"almost_sure" if kind == "missing" else "limit_sure"} [F "win"]').strategy
    assert strategy is not None
    cards, times = range(1, len(model.environments) + 1), list[float]()
    while len(times) < _STEPS:
        controller, odd, shown, action = strategy.controller(), random.choice(cards), 0, "shuffle"
        deck = [card for card in cards if card != odd] if kind == "missing" else [*cards, odd]
        while action in ("draw", "shuffle"):
            shown = random.choice(deck) if action == "draw" else 0
            start = time.perf_counter()
            action = controller.step({"shown": shown, "over": False, "right": False}) or ""
            times.append(time.perf_counter() - start)
    return {"steps": len(times), "mean": statistics.mean(times), "slow": statistics.quantiles(times, n=100)[-1]}


def parsing(size: str) -> dict[str, float]:
    """The seconds to parse and check a generated model of about `size` bytes."""
    ms.from_text(_long_model(1000))  # imports and the parser's tables are paid for once
    text = _long_model(int(size))
    start = time.perf_counter()
    ms.from_text(text)
    return {"bytes": len(text), "seconds": time.perf_counter() - start}


def loading(path: str) -> dict[str, float]:
    """The seconds of CPU time to read a model and build all of it, with its rewards."""
    start = time.process_time()
    open_source(path).build({}, None, Budget())
    return {"seconds": time.process_time() - start}


def _long_model(size: int) -> str:
    line = "  [a{0}] s={1:07} & t<3 -> p:(s'={2:07}) + 1-p:(s'={3:07}) & (t'=t+1);\n"
    count = size // len(line.format(0, 0, 0, 0)) + 1
    commands = "".join(line.format(at % 10, at, at + 1, at // 2) for at in range(count))
    return f"mdp\nenv double p in {{0.3, 0.6}};\nmodule long\n  s : [0..{count}];\n  t : [0..3];\n{commands}endmodule\n"


if __name__ == "__main__":
    probe = {"steps": steps, "parsing": parsing, "loading": loading}[sys.argv[1]]
    print(json.dumps(probe(*sys.argv[2:])))
