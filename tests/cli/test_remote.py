import json

from tests.cli.test_in_process import EXAMPLES, ORDERS, RUNS
from tests.support.waiting import free_port


def test_submit_append_list_and_plan(run, cluster, model, monkeypatch, tmp_path):
    monkeypatch.setenv("YIELDPLAN_INFERENCE", cluster.addresses("inference"))
    assert (
        json.loads(run("submit", RUNS, "--model", model, "--wait", "--json")[1])["job"]["state"]
        == "JOB_STATE_SUCCEEDED"
    )
    for _ in range(2):
        out = run(
            "append",
            EXAMPLES / "simulated_new_runs.csv",
            "--model",
            model,
            "--wait",
            "--request-id",
            model,
        )[1]
        assert "version 2, from 13 runs" in out
    newest, oldest = json.loads(run("jobs", "--model", model, "--json")[1])["jobs"]
    assert (newest["version"], oldest["version"]) == (2, 1)
    assert newest["job_id"] in run("jobs", newest["job_id"])[1]
    assert run("jobs", newest["job_id"], "--cancel")[0] == 2
    assert model in run("models")[1]
    assert [
        p["run_count"] for p in json.loads(run("models", model, "--json")[1])["posteriors"]
    ] == [13, 12]
    assert "log_precision" in run("models", model, "--version", 1)[1]

    monkeypatch.delenv("YIELDPLAN_INFERENCE")  # a plan and its report need only the optimizer
    at_optimizer = ["--model", model, "--version", 1, "--optimizer", cluster.addresses("optimizer")]
    remote, local = (
        json.loads(run("plan", *source, "--orders", ORDERS, "--json")[1])["plans"]
        for source in ([*at_optimizer, "--report", tmp_path / "r.html"], [RUNS])
    )
    assert remote == [plan | {"model": model, "version": 1} for plan in local]
    assert f"Model {model}, version 1" in (tmp_path / "r.html").read_text()


def test_a_service_that_is_down_exits_with_1(run):
    status, _, err = run("models", "--inference", f"127.0.0.1:{free_port()}")
    assert (status, "Is the service running?" in err) == (1, True)
