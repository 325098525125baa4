"""Timings of single calls of the Python API, in a process of their own. The result is a JSON line."""

import json
import statistics
import sys
import time
from random import Random

import memdp_storm as ms
from case_studies.benchmark.instances import TEST_MODELS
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


def parsing(path: str) -> dict[str, float]:
    """The seconds of CPU time to parse and check a model, without building it."""
    ms.load(TEST_MODELS / "pennies.prism")  # imports and the parser's tables are paid for once
    start = time.process_time()
    ms.load(path)
    return {"seconds": time.process_time() - start}


def starting(path: str) -> dict[str, float]:
    """The seconds of CPU time to load a strategy and take its first step."""
    load = ms.load_strategy  # the import is not timed
    start = time.process_time()
    load(path).step({"s": 0})
    return {"seconds": time.process_time() - start}


def loading(path: str) -> dict[str, float]:
    """The seconds of CPU time to read a model and build all of it, with its rewards."""
    start = time.process_time()
    open_source(path).build({}, None, Budget())
    return {"seconds": time.process_time() - start}


if __name__ == "__main__":
    probe = {"steps": steps, "parsing": parsing, "loading": loading, "starting": starting}[sys.argv[1]]
    print(json.dumps(probe(*sys.argv[2:])))
