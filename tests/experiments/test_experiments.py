import csv
import json
import multiprocessing
import os
import signal
import subprocess
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest
from distributed import LocalCluster

import memdp_storm as ms
from memdp_storm.experiments import experiment
from tests.helpers.command_line import (
    ALMOST_SURE,
    COMMAND,
    DOORS,
    ENDLESS,
    HUGE,
    MODELS,
    PATIENCE,
    VALUE,
    eventually,
    run,
    started,
    survivors,
    written,
)

EVENTUALLY_WIN = """HOA: v1 States: 2 Start: 0 AP: 1 "win" Acceptance: 1 Inf(0)
--BODY-- State: 0 [0] 1 [!0] 0 State: 1 {0} [t] 1 --END--"""


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_all_combinations_reach_the_table_the_csv_and_the_plot(tmp_path):
    files = ["--csv", tmp_path / "t.csv", "--plot", tmp_path / "p.svg"]
    outcome = run("check", written(tmp_path, DOORS), "--const", "N=1:2,K=2:3", "-p", VALUE, "-p", ALMOST_SURE, *files)
    assert outcome.status == 0 and "4 points" in outcome.out
    table = rows(tmp_path / "t.csv")
    assert [(row["N"], row["K"]) for row in table[::2]] == [("1", "2"), ("1", "3"), ("2", "2"), ("2", "3")]
    assert [float(row["lower"]) for row in table[::2]] == pytest.approx([1 / 2, 1 / 3, 1, 2 / 3], abs=1e-3)
    assert [row["answer"] for row in table[1::2]] == ["false", "false", "true", "false"]
    assert "PolyCollection" in (tmp_path / "p.svg").read_text()


def test_a_constant_of_the_properties_can_vary(tmp_path):
    text = 'const int k; almost_sure [F<=k "win"]'
    outcome = ms.experiment(written(tmp_path, DOORS), text, constants={"N": 3, "K": 2, "k": range(1, 3)})
    assert [(point.constants, point.results[0].answer) for point in outcome.points] == [
        ({"k": 1}, False),
        ({"k": 2}, True),
    ]


def test_the_legend_does_not_put_one_value_of_a_constant_in_words(tmp_path):
    texts = ['const int k; almost_sure [F<=k "win"]', ALMOST_SURE]
    shown = str(ms.experiment(written(tmp_path, DOORS), texts, constants={"N": 3, "K": 2, "k": [1, 2]}))
    assert '(1) almost_sure [F<=k "win"]\n' in shown and f"(2) {ALMOST_SURE}: Can one strategy" in shown


def test_a_vain_search_with_bounded_memory_is_unknown_and_no_band(tmp_path):
    options = {"constants": {"N": 1, "K": [3, 4]}, "memory": 1, "plot": tmp_path / "p.svg"}
    outcome = ms.experiment(written(tmp_path, DOORS), 'Pmax>=0.9 [F "win"]', **options)
    assert [line.split()[-1] for line in str(outcome).splitlines()[-2:]] == ["unknown", "unknown"]
    assert "PolyCollection" not in (tmp_path / "p.svg").read_text()


def test_a_piped_model_serves_all_points():
    words = ["check", "/dev/stdin", "--const", "N=1:3,K=2", "-p", ALMOST_SURE, "--json"]
    done = subprocess.run([*COMMAND, *words], input=DOORS, capture_output=True, text=True, timeout=PATIENCE)
    assert [result["answer"] for result in json.loads(done.stdout)["results"]] == [False, True, True]


def test_a_failed_and_a_timed_out_point_lose_no_other(tmp_path):
    words = ["--const", f"N={{-1,{HUGE},2}}", "-p", ALMOST_SURE, "--timeout", 3, "--json"]
    outcome = run("check", written(tmp_path, ENDLESS), *words)
    failed, late, fine = outcome.json["results"]
    assert "error" in failed and (late["complete"], fine["constants"], fine["answer"]) == (False, {"N": 2}, True)
    assert outcome.status == 3


def test_an_error_of_all_points_is_raised(tmp_path):
    with pytest.raises(ms.InputError, match="wim"):
        ms.experiment(written(tmp_path, DOORS), 'Pmax=? [F "wim"]', constants={"N": [1, 2], "K": 2})


@pytest.mark.parametrize("flags", [["--plot", "p.bmp"], ["--csv", "missing/t.csv"], ["--strategy", "s.json"]])
def test_outputs_are_refused_before_the_work(tmp_path, flags):
    outcome = run(
        "check", written(tmp_path, ENDLESS), "--const", f"N={{1,{HUGE}}}", "-p", VALUE, flags[0], tmp_path / flags[1]
    )
    assert (outcome.status, outcome.out) == (2, "")


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)])
def test_finished_points_are_on_disk_when_the_run_is_ended(tmp_path, stop, status):
    table = tmp_path / "t.csv"
    with started(
        "check", written(tmp_path, ENDLESS), "--const", f"N={{2,{HUGE}}}", "-p", ALMOST_SURE, "--csv", table
    ) as process:
        assert eventually(table.exists)
        os.kill(process.pid, stop)
        assert process.wait(PATIENCE) == status and eventually(lambda: not survivors(process))
        assert process.stderr.read() == ""
    assert [(row["N"], row["answer"]) for row in rows(table)] == [("2", "true")]


def test_csv_cells_stay_text(tmp_path):
    point = experiment.Point({"N": -1}, (ms.Result("=1+1", False, stopped="@note, with a comma"),))
    experiment.Experiment((point,), 1).save_csv(tmp_path / "t.csv")
    (row,) = rows(tmp_path / "t.csv")
    assert (row["N"], row["property"], row["note"]) == ("-1", "'=1+1", "'@note, with a comma")


def test_a_constant_named_like_a_column_keeps_its_own(tmp_path):
    point = experiment.Point({"lower": 7}, (ms.Result(VALUE, True, lower=0.5, upper=0.5),))
    experiment.Experiment((point,), 1).save_csv(tmp_path / "t.csv")
    (row,) = rows(tmp_path / "t.csv")
    assert (row["const lower"], row["lower"]) == ("7", "0.5")


def test_a_pipe_gets_each_row_once(tmp_path):
    words = ["--const", "N=1:3,K=2", "-p", ALMOST_SURE, "-j", 1, "--csv", "/dev/stderr"]
    with started("check", written(tmp_path, DOORS), *words) as process:
        _, table = process.communicate(timeout=PATIENCE)
    assert [line.split(",")[0] for line in table.splitlines()] == ["N", "1", "2", "3"]


def test_another_executor_needs_none_of_our_files(tmp_path, monkeypatch):
    pytest.importorskip("spot")
    monkeypatch.chdir(tmp_path)
    files = [written(tmp_path, DOORS), written(tmp_path, EVENTUALLY_WIN, "a.hoa")]
    files.append(written(tmp_path, 'almost_sure [hoa "a.hoa"]', "a.props"))

    class Elsewhere(ThreadPoolExecutor):
        def submit(self, *task):
            while files:
                files.pop().unlink()
            return super().submit(*task)

    with Elsewhere(1) as executor:
        constants = {"N": [-1, 1, 2], "K": 2}
        outcome = ms.experiment(tmp_path / "model.prism", file="a.props", constants=constants, scheduler=executor)
    assert outcome.points[0].error.place.file == str(tmp_path / "model.prism")
    assert [point.results[0].answer for point in outcome.points[1:]] == [False, True]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_experiment_runs_in_a_worker_of_a_pool(tmp_path):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        outcome = pool.apply(
            ms.experiment, (written(tmp_path, DOORS), ALMOST_SURE), {"constants": {"N": [1, 2], "K": 2}}
        )
    assert [point.results[0].answer for point in outcome.points] == [False, True]


def test_a_malformed_scheduler_address(tmp_path):
    with pytest.raises(ms.InputError, match="can't reach a Dask scheduler"):
        ms.experiment(
            written(tmp_path, DOORS), VALUE, constants={"N": [1, 2], "K": 2}, scheduler="tcp://127.0.0.1:port"
        )


@pytest.fixture
def cluster(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        yield cluster


def test_a_dask_cluster(tmp_path, cluster):
    words = ["--const", "N=1:3,K=2", "-p", ALMOST_SURE, "--scheduler", cluster.scheduler_address, "--json"]
    outcome = run("check", written(tmp_path, DOORS), *words)
    assert cluster.scheduler.n_tasks == 3
    assert [result["answer"] for result in outcome.json["results"]] == [False, True, True]


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_an_ended_run_frees_the_dask_workers(tmp_path, cluster, stop):
    def running_points():
        return sum(client.run(lambda dask_worker: len(dask_worker.active_keys)).values())

    words = ["--const", f"N={{{HUGE},{HUGE + 1}}}", "-p", ALMOST_SURE, "--scheduler", cluster.scheduler_address]
    with cluster.get_client() as client, started("check", written(tmp_path, ENDLESS), *words) as process:
        assert eventually(lambda: running_points() == 2)
        os.kill(process.pid, stop)
        assert eventually(lambda: running_points() == 0)


def test_a_point_that_the_scheduler_drops(tmp_path):
    class Dropping(Executor):
        def submit(self, *task):
            future = Future()
            future.cancel()
            return future

    outcome = ms.experiment(written(tmp_path, DOORS), VALUE, constants={"N": 1, "K": 2}, scheduler=Dropping())
    assert "the scheduler dropped this point" in outcome.points[0].error.message


def test_another_executor_gets_the_initial_distribution_of_a_table(tmp_path):
    table = written(tmp_path, "idstatefrom,idaction,idstateto,probability,reward\n0,0,0,1,1\n1,0,1,1,5\n", "t.csv")
    written(tmp_path, "idstate,probability\n0,0.5\n1,0.5\n", "initial.csv")
    with ThreadPoolExecutor(1) as executor:
        outcome = ms.experiment(table, "const int k; Rmax=? [C<=k]", constants={"k": [1, 2]}, scheduler=executor)
    assert [point.results[0].lower for point in outcome.points] == pytest.approx([3, 6])


def test_a_model_asks_its_own_question_under_its_own_prior():
    (point,) = ms.experiment(MODELS / "pest.pomdpx", constants={}).points
    assert list(point.results[0].prior.values()) == [0.75, 0.25]


def test_the_csv_ends_with_the_value_if_the_environment_were_known(tmp_path):
    ms.experiment(written(tmp_path, DOORS), VALUE, constants={"N": [0, 1], "K": 2}, csv=tmp_path / "t.csv")
    assert [list(row.items())[-1] for row in rows(tmp_path / "t.csv")] == [("if_known", "0.0"), ("if_known", "1.0")]


def test_a_plot_keeps_a_stopped_point_off_the_line_and_names_a_prior(monkeypatch):
    figures, prior = [], {"a": 1.0}
    monkeypatch.setattr("memdp_storm.experiments.plot.save_chart", lambda figure, _: figures.append(figure))
    done = ms.Result(VALUE, True, None, 0.5, 0.5, prior=prior)
    stopped = ms.Result(VALUE, False, None, 0.0, 1.0, prior=prior, stopped="the time limit was reached")
    outcome = ms.Experiment((ms.Point({"N": 1}, (done,)), ms.Point({"N": 2}, (stopped,))), 2)
    outcome.save_plot("unwritten.png")
    (panel,) = figures[0].axes
    assert list(panel.lines[0].get_ydata()) == pytest.approx([0.5, float("nan")], nan_ok=True)
    assert "stopped: the bounds so far" in panel.get_legend_handles_labels()[1] and "prior" in panel.get_ylabel()
    assert "share its time limit" in str(ms.Experiment((ms.Point({"N": 2}, (stopped, stopped)),), 1))
