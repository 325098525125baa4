"""A table of transitions in SARSOP's format, with the environment as a hidden variable under the uniform prior.

The table is read here and not by memdp-storm, so that the two tools share no reading of it.
"""

import csv
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

_Entries = Mapping[str, object]  # by POMDPX's `Instance`


def table_as_pomdpx(table: Path) -> str:
    """Needs `initial.csv` and `parameters.csv` beside the table, ids from 0, and all actions in all states."""
    rows = _rows(table)
    states, actions, environments = (
        1 + max(int(row[column]) for row in rows) for column in ("idstatefrom", "idaction", "idoutcome")
    )
    probabilities, rewards = defaultdict[str, float](float), defaultdict[str, float](float)
    for row in rows:
        choice, probability = f"a{row['idaction']} s{row['idoutcome']} s{row['idstatefrom']}", float(row["probability"])
        probabilities[f"{choice} s{row['idstateto']}"] += probability
        rewards[choice] += probability * float(row["reward"])
    if len(rewards) != states * actions * environments:
        raise ValueError(f"{table} lacks an action in some state")
    initial = {f"s{row['idstate']}": row["probability"] for row in _rows(table.with_name("initial.csv"))}
    parameters = {row["parameter"]: row["value"] for row in _rows(table.with_name("parameters.csv"))}
    return f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<pomdpx version="1.0">
<Discount>{parameters["discount"]}</Discount>
<Variable>
<StateVar vnamePrev="state_0" vnameCurr="state_1" fullyObs="true"><NumValues>{states}</NumValues></StateVar>
<StateVar vnamePrev="model_0" vnameCurr="model_1" fullyObs="false"><NumValues>{environments}</NumValues></StateVar>
<ObsVar vname="nothing"><NumValues>1</NumValues></ObsVar>
<ActionVar vname="action"><NumValues>{actions}</NumValues></ActionVar>
<RewardVar vname="reward"/>
</Variable>
<InitialStateBelief>
{_distribution("state_0", "null", initial)}
{_distribution("model_0", "null", {"-": "uniform"})}
</InitialStateBelief>
<StateTransitionFunction>
{_distribution("state_1", "action model_0 state_0", probabilities)}
{_distribution("model_1", "model_0", {"- -": "identity"})}
</StateTransitionFunction>
<ObsFunction>
{_distribution("nothing", "action state_1", {"* * o0": 1})}
</ObsFunction>
<RewardFunction>
<Func>{_function("reward", "action model_0 state_0", "ValueTable", rewards)}</Func>
</RewardFunction>
</pomdpx>
"""


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def _distribution(variable: str, parents: str, entries: _Entries) -> str:
    return f"<CondProb>{_function(variable, parents, 'ProbTable', entries)}</CondProb>"


def _function(variable: str, parents: str, tag: str, entries: _Entries) -> str:
    lines = (f"<Entry><Instance>{at}</Instance><{tag}>{value}</{tag}></Entry>\n" for at, value in entries.items())
    return f'<Var>{variable}</Var><Parent>{parents}</Parent><Parameter type="TBL">\n{"".join(lines)}</Parameter>'
