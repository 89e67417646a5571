"""The inference service over real gRPC, with a real worker and Redis."""

import dataclasses
import subprocess
import sys

import grpc
import numpy as np
import pytest
from google.rpc import error_details_pb2
from grpc_status import rpc_status

from tests.support.cluster import ENDLESS
from tests.support.http import post
from tests.support.simulated import FIVE_YIELDS, simulate_history
from tests.support.waiting import until
from yieldplan import (
    AlreadyExistsError,
    DeadlineExceededError,
    FitOptions,
    History,
    InvalidInputError,
    NormalPrior,
    NotFoundError,
    Order,
    StateError,
    fit,
)
from yieldplan.runs.history import RUN_FIELDS
from yieldplan.v1.inference_pb2 import SubmitFitRequest
from yieldplan.v1.inference_pb2_grpc import InferenceServiceStub

MESSY = History(
    [0, 57.3, 101, None, 88.1, 79.9],
    {"z": [1, 2, 3, 4, None, 6], "a": [1, 1, 2, 2, 3, None]},
    categorical=["a"],
)
OWN = NormalPrior(["log_precision", "intercept"], [3, 1], [[1, 0.2], [0.2, 0.5]])


@pytest.mark.parametrize(
    ("history", "options"),
    [
        (MESSY, FitOptions(seed=7, failure_rate=0.02)),
        (History([]), FitOptions(prior=OWN)),
        (simulate_history(30, 14), FitOptions(prior="paper", draws=40_000)),  # above 4 MiB
    ],
)
def test_the_workers_posterior_is_the_one_fitted_in_process(client, model, history, options):
    job = client.submit_fit(model, history, options)
    assert (job.state, job.version) == ("queued", 1)
    assert client.wait(job.job_id, timeout=60).attempts == 1
    remote, local = client.download_posterior(model), fit(history, options)
    assert np.array_equal(remote.draws, local.draws)
    own = {
        name: getattr(remote.summary, name)
        for name in ("model", "version", "create_time", "sampling_seconds")
    }
    assert (
        remote.summary == dataclasses.replace(local.summary, **own) == client.get_posterior(model)
    )
    stored = client.get_history(model)
    assert (stored.yields, stored.attributes) == (history.yields, history.attributes)


def test_appending_makes_a_new_version_once(client, model):
    client.submit_fit(model, History([62, 48, 71]))
    job = client.append_runs(model, History([55]), request_id=model)
    assert client.append_runs(model, History([55]), request_id=model).job_id == job.job_id
    with pytest.raises(AlreadyExistsError):
        client.append_runs(model, History([56]), request_id=model)
    with pytest.raises(InvalidInputError, match="looks like a fraction"):
        client.append_runs(model, History([0.5]))
    client.wait(job.job_id, timeout=60)
    assert [(p.version, p.run_count) for p in client.list_posteriors(model)] == [(2, 4), (1, 3)]
    assert [j.version for j in client.list_jobs(model, "succeeded")] == [2, 1]
    assert client.get_model(model) in client.list_models()


def test_quantities_dates_and_ids_come_back_over_grpc(client, model):
    columns = {
        "started": [200, 12.5, 80],
        "good": [181, 9.25, 0],
        "dates": ["2026-03-02", "2026-03-09T14:30:00", "2026-03-05"],
        "run_ids": ["WO-1", "é 2", "3"],
    }
    client.submit_fit(model, History(**{name: column[:2] for name, column in columns.items()}))
    job = client.append_runs(model, sent := History(**columns))
    assert (job.changes.added_run_count, job.changes.unchanged_run_count) == (1, 2)
    stored = client.get_history(model, client.wait(job.job_id, timeout=60).version)
    assert [getattr(stored, name) for name in RUN_FIELDS] == [getattr(sent, n) for n in RUN_FIELDS]
    assert client.correct_runs(model, remove=3).changes.removed_run_count == 1


def test_a_models_upkeep_over_http(cluster, client, model):
    def call(method, status=200, **body):
        base = f"http://{cluster.addresses('gateway')}"
        found, answer = post(base, f"InferenceService/{method}", {"model": model} | body)
        assert found == status, answer
        if "job" in answer:
            client.wait(answer["job"]["job_id"], timeout=60)
        return answer

    def stored(**version):
        runs = call("GetPosterior", include_history=True, **version)["history"]["runs"]
        return [
            (r["run_id"], r["date"], r["started"], r["good"], r["observed_yield"]) for r in runs
        ]

    first = {"run_id": "A", "date": "2026-03-02", "started": 200, "good": 180}
    second = {"run_id": "B", "date": "2026-03-03T08:00:00+02:00", "started": 50, "scrap": 10}
    call("SubmitFit", history={"runs": [first]})
    changes = call("AppendRuns", runs=[first | {"good": 150}, second])["changes"]
    assert (changes["added_run_count"], changes["differing_run_count"]) == (1, 1)
    assert {"run_id": "A", "field": "good", "stored": "180", "sent": "150"} in changes[
        "differences"
    ]
    call("CorrectRuns", runs=[{"run_id": "a", "observed_yield": 0.75}])
    kept = ("B", "2026-03-03T06:00:00", 50, 40, 0.8)
    assert stored(version=2) == [("A", "2026-03-02", 200, 180, 0.9), kept]
    assert stored() == [("A", "2026-03-02", 200, 150, 0.75), kept]
    unknown = call("CorrectRuns", 404, remove_run_ids=["C"])
    assert (unknown["field"], "'C'" in unknown["message"]) == ("remove_run_ids", True)
    assert call("PrunePosteriors", 400)["field"] == "keep"
    assert call("PrunePosteriors", keep=1)["removal"]["posterior_count"] == 2
    assert "pruned" in call("GetPosterior", 404, version=2)["message"]
    assert call("DeleteModel")["removal"]["posterior_count"] == 1
    assert "deleted" in call("GetModel", 404)["message"]


def test_deleting_a_model_answers_its_watchers_and_frees_the_worker(client, model):
    running = client.submit_fit(model, History(FIVE_YIELDS), ENDLESS)
    watched = client.watch_job(running.job_id, timeout=60)
    next(update for update in watched if update.state == "running")
    waiting = client.append_runs(model, History([0.5]))
    client.delete_model(model)
    assert list(watched)[-1].state == "cancelled"
    with pytest.raises(StateError, match="Its model was deleted"):
        client.wait(waiting.job_id, timeout=60)
    job = client.submit_fit(model, History(FIVE_YIELDS))
    assert client.wait(job.job_id, timeout=30).version == 3
    with pytest.raises(InvalidInputError, match="model is empty"):
        client.prune_posteriors("", keep=1)


def test_a_running_fit_can_be_watched_and_cancelled(client, model):
    job = client.submit_fit(model, History(FIVE_YIELDS), ENDLESS)
    watched = client.watch_job(job.job_id, timeout=60)
    assert next(update for update in watched if update.progress > 0).state == "running"
    with pytest.raises(StateError, match="still running") as caught:
        client.size_order(Order(model=model, demand=1, unit_cost=1, shortage_cost=5))
    assert caught.value.field == "model"
    with pytest.raises(DeadlineExceededError):
        client.wait(job.job_id, timeout=0.1)
    client.cancel_job(job.job_id)
    assert list(watched)[-1].state == "cancelled"
    with pytest.raises(StateError, match="was cancelled"):
        client.wait(job.job_id)
    assert (
        client.wait(client.submit_fit(model, History(FIVE_YIELDS)).job_id, timeout=30).version == 2
    )


def test_unknown_things_are_not_found(client, model):
    client.submit_fit(model, History(FIVE_YIELDS))
    with pytest.raises(NotFoundError, match="Did you mean"):
        client.get_posterior(model[:-1])
    with pytest.raises(NotFoundError, match="no job"):
        client.wait("nothing")


def runs(*yields, **attributes):
    values = {name: {"number_value": value} for name, value in attributes.items()}
    return [{"observed_yield": y, "attributes": values} for y in yields]


@pytest.mark.parametrize(
    ("fields", "path", "message"),
    [
        ({"model": ""}, "model", "printable"),
        ({"history": {}}, "history.runs", "no run with a yield"),
        ({"history": {"runs": runs(0.5, float("nan"))}}, "history.runs", "Row 2.*NaN"),
        ({"history": {"runs": runs(-1)}}, "history.runs", "Row 1.*negative"),
        ({"history": {"runs": runs(0.5, x=float("nan"))}}, "history.attributes.x", "NaN"),
        (
            {"history": {"runs": runs(0.5, tmp=1), "attributes": ["temp"]}},
            "history.attributes.tmp",
            "mean 'temp'",
        ),
        ({"history": {"runs": runs(0.5), "yield_unit": 9}}, "history.yield_unit", "unknown value"),
        ({"history": {"runs": runs(0.5) * 50_001}}, "history.runs", "limit is 50,000"),
        ({"options": {"draws": 0}}, "options.draws", "from 100"),
        ({"options": {"normal_prior": {}}}, "options.normal_prior", "not usable"),
    ],
)
def test_bad_submissions_name_their_field(cluster, fields, path, message):
    request = SubmitFitRequest(**{"model": "refused", "history": {"runs": runs(0.5)}} | fields)
    with (
        grpc.insecure_channel(cluster.addresses("inference")) as channel,
        pytest.raises(grpc.RpcError, match=message) as caught,
    ):
        InferenceServiceStub(channel).SubmitFit(request)
    assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert (
        rpc_status.from_call(caught.value).details[0].Unpack(bad := error_details_pb2.BadRequest())
    )
    assert bad.field_violations[0].field == path


def test_logs_and_metrics_follow_a_job(cluster, client, model):
    before = cluster.metric("inference", "yieldplan_fit_seconds_count")
    job = client.wait(client.submit_fit(model, History(FIVE_YIELDS), request_id=model).job_id)
    (call,) = [line for line in cluster.log("inference") if line.get("job_id") == job.job_id]
    assert (call["method"], call["code"], len(call["request_id"])) == ("SubmitFit", "OK", 32)
    until(
        lambda: any(
            line.get("write_request_id") == model and line["event"] == "job succeeded"
            for line in cluster.log("worker")
        )
    )
    assert cluster.metric("inference", "yieldplan_fit_seconds_count") > before
    assert cluster.metric("inference", 'yieldplan_rpcs_total{code="OK",method="SubmitFit"}') >= 1


def test_the_forking_worker_loads_no_grpc():
    code = "import sys, inference_service.__main__, inference_service.worker\n"
    code += "print('grpc' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
