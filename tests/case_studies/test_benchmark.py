import json
import sys
from dataclasses import replace

import pytest

import memdp_storm as ms
from case_studies.benchmark import instances, large_files
from case_studies.benchmark.__main__ import main
from case_studies.benchmark.bench import Bench
from case_studies.benchmark.instances import HERE, TEST_MODELS, Instance, Suite
from case_studies.benchmark.measurement import PROJECT, Measurement, measure, python
from case_studies.benchmark.outcome import Outcome, run
from case_studies.benchmark.report import BEGIN, END, Report
from case_studies.benchmark.sections import sarsop, storm
from case_studies.benchmark.table_as_pomdpx import table_as_pomdpx

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads /proc")

PENNIES = Instance("pennies", TEST_MODELS / "pennies.prism", (), 'Pmax=? [F "win"]', "1/2")


def bench_in(folder, **options):
    return Bench(folder, Report(folder / "results", ["first", "second"]), **{"section": "first"} | options)


def fill(folder, section, cell, **options):
    with bench_in(folder, section=section, **options).table(f"The {section}", "", "Column") as table:
        table.row(cell, met=cell == "good")


def test_a_manifest_is_filtered_by_group(tmp_path):
    manifest = tmp_path / "list.csv"
    manifest.write_text("group,model,args,property,expected\na,x.prism,--env N=1:2,p,false\nb,y.prism,,q,true\n")
    [instance] = instances.listed(manifest, tmp_path, ["a"])
    assert (instance.model.name, instance.arguments, instance.expected) == ("x.prism", ("--env", "N=1:2"), False)


def test_the_listed_models_exist():
    assert {each.model.exists() for each in instances.listed(HERE / "values.csv", TEST_MODELS)} == {True}


def test_a_wrong_answer_fails_the_benchmark_and_misses_its_target(tmp_path):
    bench = bench_in(tmp_path)
    outcome = bench.check(replace(instances.cards("missing", 3, tmp_path), expected=False))
    assert outcome.result_cells()[1].startswith("NO") and outcome.target_cell().endswith("MISSED") and bench.failed


@pytest.mark.parametrize(
    ("changes", "lower", "upper", "flags", "fault"),
    [
        ({}, 0.5, 0.5005, [], ""),
        ({}, 0.501, 0.5015, [], "misses"),
        ({}, 0.4, 0.6, [], "wider"),
        ({}, 0.4, 0.6, ["--timeout", 1], ""),
        ({"expected": "100"}, 99.95, 100.01, [], ""),
        ({"expected": "inf"}, 7, "inf", [], "infinite"),
        ({"expected": "inf"}, "inf", "inf", [], ""),
        ({"average": 0.7}, 0.5, 0.5, [], "average is 0.6"),
    ],
)
def test_bounds_are_judged(monkeypatch, changes, lower, upper, flags, fault):
    result = {"lower": lower, "upper": upper, "per_environment": {"a": 0.5, "b": 0.7}}
    output = json.dumps({"model": {"states": 3}, "results": [result]})
    monkeypatch.setattr("case_studies.benchmark.outcome.measure", lambda *_, limit: Measurement(1, 1, output, "", 0))
    outcome = run(replace(PENNIES, **changes), *flags, limit=1)
    assert fault in outcome.fault and outcome.right == (not fault)


def test_a_rerun_replaces_its_own_table_and_publishing_keeps_the_prose(tmp_path):
    for section, cell in (("second", "kept"), ("first", "bad"), ("first", "good")):
        fill(tmp_path, section, cell)
    page = tmp_path / "page.md"
    page.write_text(f"Before\n{BEGIN}\nstale\n{END}\nAfter\n")
    bench_in(tmp_path).report.publish(page)
    text = page.read_text()
    assert text.startswith("Before\n") and text.endswith("\nAfter\n") and "stale" not in text and "bad" not in text
    assert text.index("1 of 1") < text.index("0 of 1") < text.index("| good |") < text.index("| kept |")


def test_a_trial_run_is_not_published(tmp_path):
    fill(tmp_path, "first", "good", scale=0.1)
    with pytest.raises(ValueError, match="trial run"):
        bench_in(tmp_path).report.publish(tmp_path / "page.md")


def test_the_manual_has_a_place_for_the_tables():
    assert END in (PROJECT / "docs" / "benchmarks.md").read_text().partition(BEGIN)[2]


def test_a_section_without_its_input_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["--only", "sarsop", "--external", str(tmp_path), "--results", str(tmp_path)])
    assert "the section sarsop needs --sarsop" in capsys.readouterr().err


def test_storm_agrees_on_the_exported_pomdps(tmp_path):
    suite = Suite("Small", [instances.trap(3, sensor=False), instances.cards("missing", 3, tmp_path)])
    bench = bench_in(tmp_path, suites=[suite], peers=2)
    storm.storm(bench)
    [table] = bench.report.tables
    # Blind, the walker must cross two of the five places where the trap may be.
    assert [float(row.split(" | ")[2]) for row in table.rows] == [pytest.approx(3 / 5, abs=1e-4), 1]
    assert table.right == [True, True]


def test_a_table_keeps_its_value_as_pomdpx(tmp_path):
    """State 0 pays 1 for naming the environment, and state 1 pays 2 for ever."""
    rows = [f"0,{action},1,{model},1,{int(action == model)}" for action in (0, 1) for model in (0, 1)]
    rows += [f"1,{action},1,{model},0.5,{pay}" for action in (0, 1) for model in (0, 1) for pay in (1, 3)]
    (tmp_path / "t.csv").write_text("\n".join(["idstatefrom,idaction,idstateto,idoutcome,probability,reward", *rows]))
    (tmp_path / "initial.csv").write_text("idstate,probability\n0,0.75\n1,0.25\n")
    (tmp_path / "parameters.csv").write_text("parameter,value\ndiscount,0.5\n")
    (tmp_path / "t.pomdpx").write_text(table_as_pomdpx(tmp_path / "t.csv"))
    result = ms.load(tmp_path / "t.pomdpx").check("Rmax=? [Cdiscount=0.5]", prior="model")
    assert [result.lower, result.upper] == pytest.approx([0.75 * (0.5 + 2) + 0.25 * 4] * 2, abs=0.01)


@pytest.mark.parametrize(
    ("lower", "upper", "met"), [(-11, -10.1, True), (-11, -9.9, False), (-12.1, -11.9, False), (-8, -7.9, False)]
)
def test_the_target_beside_sarsop(lower, upper, met):
    progress = " 0.01    0       0        -20        1e+03      1020        4        1    \n"
    theirs = sarsop.last_bounds(
        f"{progress} 30.1    61      4007     -12        -9         3           77       913 \n"
    )
    assert theirs == sarsop.SarsopBounds(-12, -9, 3)
    assert (
        sarsop.meets_target(Outcome(PENNIES, Measurement(1, 1, "", "", 0), "", {}, None, lower, upper), theirs) is met
    )


def test_the_generated_strategy_plays(tmp_path):
    large_files.write_strategy(tmp_path / "s.json", nodes=3)
    assert ms.load_strategy(tmp_path / "s.json").step({"s": 0}) == "go"


def test_a_command_is_stopped_at_its_limit():
    assert measure(*python("timeit"), "while True: pass", limit=0.2).failure == "time-out"
