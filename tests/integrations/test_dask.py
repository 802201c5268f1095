"""`minimize` on a real Dask cluster with worker processes."""

import os
import runpy
import sys
import time
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster

from rbfsearch import Categorical, Integer, RBFOptimizer, minimize

RECIPE = Path(__file__).parents[2] / "integrations" / "dask" / "optimize_on_cluster.py"


@pytest.fixture(scope="module")
def client():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Older versions open their HTTP port even so, and warn if the usual one is taken.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_every_worker_gets_a_point_at_once(client, tmp_path):
    def meet(params):
        (tmp_path / str(os.getpid())).touch()
        deadline = time.monotonic() + 60
        while len(list(tmp_path.iterdir())) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        return os.getpid()

    result = minimize(meet, {"n": Integer(0, 99)}, budget=6, executor=client)
    assert set(result.optimizer.history()["value"]) == set(client.run(os.getpid).values())


def test_replicates_are_evaluated_anew_and_choices_are_not_taken_for_tasks(client):
    def clock(params):
        assert params["pair"] == (len, "ab")
        return time.time_ns() % 10**12

    space = {"pair": Categorical([(len, "ab")]), "n": Integer(0, 1)}
    result = minimize(clock, space, budget=4, executor=client.get_executor(), noisy=True)
    assert result.optimizer.history()["value"].nunique() == 4


def test_an_error_reaches_the_caller_and_leaves_the_client_usable(client):
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(lambda p: 1 / p["n"], {"n": Integer(0, 5)}, budget=6, executor=client)
    assert {"n": 0} in caught.value.optimizer.pending
    assert client.submit(abs, -1).result() == 1


@pytest.mark.slow
def test_an_error_waits_for_the_evaluations_under_way_and_cancels_the_queue(client, tmp_path):
    def fun(params):
        (tmp_path / f"{params['n']}.started").touch()
        try:
            (tmp_path / "first").mkdir()
        except FileExistsError:
            time.sleep(2)
            return 1
        deadline = time.monotonic() + 60
        while len(list(tmp_path.glob("*.started"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError) as caught:
        minimize(fun, {"n": Integer(0, 99)}, budget=12, n_initial=12, n_jobs=12, executor=client)
    started = len(list(tmp_path.glob("*.started")))
    assert 2 <= started == caught.value.optimizer.n_told + 1 < 12


def test_the_recipe_runs_and_resumes(client, tmp_path, monkeypatch, capsys):
    path = tmp_path / "run.json"
    histories = []
    for budget in (4, 7):
        options = ["--scheduler", client.scheduler.address, "--checkpoint", str(path)]
        monkeypatch.setattr(sys, "argv", [str(RECIPE), *options, "--budget", str(budget)])
        runpy.run_path(str(RECIPE), run_name="__main__")
        assert f"Best of {budget} evaluations" in capsys.readouterr().out
        histories.append(RBFOptimizer.load(path).history())
    assert histories[1].head(4).equals(histories[0])


@pytest.mark.slow
def test_a_point_that_kills_its_worker_fails_and_the_run_goes_on(client):
    def fragile(params):
        return os._exit(1) if params["n"] == 2 else params["n"]

    result = minimize(fragile, {"n": Integer(0, 5)}, budget=6, executor=client)
    states = result.optimizer.history().set_index("param_n")["state"]
    assert (result.nfev, states[2]) == (6, "failed")
    assert (states == "complete").sum() >= 4  # one more may have been queued on that worker
