"""The typed client of both services."""

import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import grpc

from yieldplan.codec import draws
from yieldplan.codec.messages import from_message, read_field, to_message
from yieldplan.codec.runs import history_message, read_history, write_runs
from yieldplan.errors import StateError, UnavailableError, quote
from yieldplan.model.options import FitOptions
from yieldplan.model.posterior import Posterior, PosteriorSummary
from yieldplan.records import Job, JobState, Model
from yieldplan.rpc.channels import open_channel
from yieldplan.rpc.status import from_rpc_error
from yieldplan.runs.history import History, stated_unit
from yieldplan.runtime import logs
from yieldplan.runtime.settings import ClientSettings, load
from yieldplan.sizing.order import Order
from yieldplan.sizing.results import Allocation, Candidate, Evaluations, Plan, Plans, RunValues
from yieldplan.v1 import inference_pb2 as inference_messages
from yieldplan.v1 import optimizer_pb2 as optimizer_messages
from yieldplan.v1.inference_pb2_grpc import InferenceServiceStub
from yieldplan.v1.optimizer_pb2_grpc import OptimizerServiceStub

_PATIENCE = 30.0  # seconds for which a watcher outlasts an outage


class Client:
    """Calls the services, and raises the same errors as the functions in process.

    An address is `host:port`, which balances over all addresses of that host, or several with
    commas between. An argument left out comes from its variable, such as YIELDPLAN_TOKEN.
    `tls_ca` turns TLS on; `tls_cert` and `tls_key` add this side's certificate. `timeout` is each
    call's deadline in seconds. A client may be shared between threads.
    """

    def __init__(
        self,
        inference: str | None = None,
        optimizer: str | None = None,
        *,
        token: str | None = None,
        tls_ca: str | Path | None = None,
        tls_cert: str | Path | None = None,
        tls_key: str | Path | None = None,
        tls_server_name: str | None = None,
        timeout: float = 300.0,
    ) -> None:
        self._settings = settings = load(
            ClientSettings,
            inference=inference,
            optimizer=optimizer,
            token=token,
            tls_ca=tls_ca,
            tls_cert=tls_cert,
            tls_key=tls_key,
            tls_server_name=tls_server_name,
        )
        self._timeout = timeout
        self._channels = [
            open_channel(a, settings) for a in (settings.inference, settings.optimizer)
        ]
        self._inference = InferenceServiceStub(self._channels[0])
        self._optimizer = OptimizerServiceStub(self._channels[1])

    def close(self) -> None:
        for channel in self._channels:
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def submit_fit(
        self,
        model: str,
        history: History,
        options: FitOptions | None = None,
        *,
        request_id: str = "",
    ) -> Job:
        """Store a history under this name and queue its fit. Repeating a `request_id` is safe."""
        request = to_message(
            inference_messages.SubmitFitRequest,
            model=model,
            history=history_message(history),
            options=options,
            request_id=request_id or uuid.uuid4().hex,
        )
        return from_message(Job, self._send("SubmitFit", request).job)

    def append_runs(self, model: str, runs: History, *, request_id: str = "") -> Job:
        """Add runs to a model and queue a refit. Unless stated, their unit must be the model's."""
        request = to_message(
            inference_messages.AppendRunsRequest,
            model=model,
            yield_unit=stated_unit(runs),
            origin=runs.origin,
            request_id=request_id or uuid.uuid4().hex,
        )
        write_runs(request.runs, runs)
        return from_message(Job, self._send("AppendRuns", request).job)

    def get_job(self, job_id: str) -> Job:
        return from_message(Job, self._call("GetJob", job_id=job_id).job)

    def cancel_job(self, job_id: str) -> Job:
        return from_message(Job, self._call("CancelJob", job_id=job_id).job)

    def watch_job(self, job_id: str, *, timeout: float | None = None) -> Iterator[Job]:
        """The job now and after each change, until it ends. Outlasts a restart of the service."""
        request = to_message(inference_messages.WatchJobRequest, job_id=job_id)
        started, lost = time.monotonic(), None
        while True:
            left = None if timeout is None else started + timeout - time.monotonic()
            stream = self._inference.WatchJob(request, timeout=left, metadata=self._metadata())
            try:
                with _translated(self._settings.inference):
                    for response in stream:
                        lost = None
                        yield from_message(Job, response.job)
                return
            except UnavailableError:
                if time.monotonic() - (lost := lost or time.monotonic()) > _PATIENCE:
                    raise
                time.sleep(0.2)
            finally:
                stream.cancel()

    def wait(
        self,
        job_id: str,
        *,
        timeout: float | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Job:
        """Wait until the job has succeeded. Raises `StateError` if it fails or is cancelled."""
        for job in self.watch_job(job_id, timeout=timeout):
            if progress:
                progress(job.progress)
        if job.state != "succeeded":
            outcome = f"failed: {job.error}" if job.state == "failed" else "was cancelled."
            raise StateError(f"The fit of model {quote(job.model)} {outcome}")
        return job

    def list_jobs(self, model: str = "", state: JobState | None = None) -> Iterator[Job]:
        """Newest first."""
        return self._pages("ListJobs", "jobs", model=model, state=state)

    def get_model(self, model: str) -> Model:
        return from_message(Model, self._call("GetModel", model=model).model)

    def list_models(self) -> Iterator[Model]:
        """By name."""
        return self._pages("ListModels", "models")

    def get_posterior(self, model: str, version: int | None = None) -> PosteriorSummary:
        response = self._call("GetPosterior", model=model, version=version)
        return from_message(PosteriorSummary, response.posterior)

    def list_posteriors(self, model: str) -> Iterator[PosteriorSummary]:
        """Newest first."""
        return self._pages("ListPosteriors", "posteriors", model=model)

    def get_history(self, model: str, version: int | None = None) -> History:
        """The runs that a posterior was fitted to."""
        response = self._call("GetPosterior", model=model, version=version, include_history=True)
        return read_history(response.history)

    def download_posterior(self, model: str, version: int | None = None) -> Posterior:
        """A posterior with its draws, for use in process."""
        request = to_message(inference_messages.StreamDrawsRequest, model=model, version=version)
        try:
            return self._download(request)
        except UnavailableError:  # gRPC does not retry a stream that has begun
            return self._download(request)

    def _download(self, request: inference_messages.StreamDrawsRequest) -> Posterior:
        with _translated(self._settings.inference):
            return draws.from_stream(self._send("StreamDraws", request))

    def size_order(self, order: Order, *, include_input_uncertainty: bool = False) -> Plan:
        wanted = include_input_uncertainty
        response = self._call("SizeOrder", order=order, include_input_uncertainty=wanted)
        return from_message(Plan, response.plan)

    def size_orders(
        self, orders: Sequence[Order], *, include_input_uncertainty: bool = False
    ) -> Plans:
        wanted = include_input_uncertainty
        response = self._call("SizeOrders", orders=orders, include_input_uncertainty=wanted)
        return from_message(Plans, response)

    def evaluate_batch_sizes(
        self, order: Order, batch_sizes: Sequence[float], quantiles: Sequence[float] = ()
    ) -> Evaluations:
        fields = {"order": order, "batch_sizes": batch_sizes, "quantiles": quantiles}
        return from_message(Evaluations, self._call("EvaluateBatchSizes", **fields))

    def value_next_run(self, order: Order, candidates: Sequence[Candidate] = ()) -> RunValues:
        return from_message(
            RunValues, self._call("ValueNextRun", order=order, candidates=candidates)
        )

    def allocate_capacity(
        self, orders: Sequence[Order], capacity: float, *, time_limit_seconds: float | None = None
    ) -> Allocation:
        fields = {"orders": orders, "capacity": capacity, "time_limit_seconds": time_limit_seconds}
        return from_message(Allocation, self._call("AllocateCapacity", **fields))

    def describe_model(self, model: str, version: int | None = None) -> PosteriorSummary:
        """As `get_posterior`, but from the optimizer: the posterior that an order would use."""
        response = self._call("DescribeModel", model=model, version=version)
        return from_message(PosteriorSummary, response.posterior)

    def _call(self, method: str, **fields: object) -> Any:
        module = inference_messages if hasattr(self._inference, method) else optimizer_messages
        return self._send(method, to_message(getattr(module, f"{method}Request"), **fields))

    def _send(self, method: str, request: object) -> Any:
        stub: object = self._inference
        address = self._settings.inference
        if not hasattr(stub, method):
            stub, address = self._optimizer, self._settings.optimizer
        with _translated(address):
            return getattr(stub, method)(request, timeout=self._timeout, metadata=self._metadata())

    def _pages(self, method: str, items: str, **fields: object) -> Iterator[Any]:
        token = ""
        while True:
            page = self._call(method, page_token=token, **fields)
            yield from read_field(page, items)
            if not (token := page.next_page_token):
                return

    def _metadata(self) -> tuple[tuple[str, str], ...]:
        token = self._settings.token
        pairs = {
            "authorization": token and f"Bearer {token.get_secret_value()}",
            "x-request-id": logs.current_request_id(),
        }
        return tuple((name, value) for name, value in pairs.items() if isinstance(value, str))


@contextmanager
def _translated(address: str) -> Iterator[None]:
    try:
        yield
    except grpc.RpcError as error:
        raise from_rpc_error(error, address) from None
