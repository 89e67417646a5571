"""The commands that talk to the inference service."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from yieldplan.cli.flags import AsJson, FitFlags, HistoryFile, HistoryFlags, Inference
from yieldplan.errors import InvalidInputError

if TYPE_CHECKING:
    from google.protobuf.message import Message

    from yieldplan.records import Job, RunChanges
    from yieldplan.rpc.client import Client


@dataclass
class WriteFlags:
    model: Annotated[str, Option(metavar="NAME", help="The model's name.")]
    wait: Annotated[bool, Option("--wait", help="Wait for the fit to end.")] = False
    request_id: Annotated[
        str, Option(metavar="ID", help="Makes running this command twice harmless.")
    ] = ""
    inference: Inference = None
    as_json: AsJson = False


def submit(history: HistoryFile, write: WriteFlags, runs: HistoryFlags, fitting: FitFlags) -> None:
    """Store a history under a model's name, replacing any before it, and queue its fit."""
    from yieldplan.cli import inputs, results
    from yieldplan.rpc.client import Client
    from yieldplan.v1.inference_pb2 import SubmitFitResponse

    past, options = inputs.history_from(history, runs), inputs.options_from(fitting)
    results.show_reading(past, stderr=write.as_json)
    with Client(write.inference) as client:
        job = client.submit_fit(write.model, past, options, request_id=write.request_id)
        follow(client, job, write, SubmitFitResponse)


def append(history: HistoryFile, write: WriteFlags, runs: HistoryFlags) -> None:
    """Add newly reported runs to a model, and queue its refit.

    The file needs a column for each of the model's attributes, unless --attributes names fewer.
    A run whose id the model has is not added again, so an export can be sent whole.
    """
    from yieldplan.cli import inputs, results
    from yieldplan.rpc.client import Client
    from yieldplan.v1.inference_pb2 import AppendRunsResponse

    with Client(write.inference) as client:
        new = inputs.history_from(history, runs, client.get_model(write.model))
        results.show_reading(new, stderr=write.as_json)
        job = client.append_runs(write.model, new, request_id=write.request_id)
        follow(client, job, write, AppendRunsResponse)


def follow(client: "Client", job: "Job", write: WriteFlags, response: "type[Message]") -> None:
    from yieldplan.cli import results, terminal

    changes = job.changes
    if not write.as_json:
        if changes:
            _show_changes(changes)
        terminal.say(
            f"Job {job.job_id} is {job.state}: {job.model}, version {job.version}, "
            f"{job.run_count:,} runs."
        )
    terminal.warn(changes.warnings if changes else (), stderr=write.as_json)
    if write.wait:
        with terminal.progress("Fitting") as advance:
            job = client.wait(job.job_id, progress=advance)
    if write.as_json:
        results.print_message(response, job=job, changes=changes)
    elif write.wait:
        results.show_posterior(client.get_posterior(job.model, job.version))


def _show_changes(changes: "RunChanges") -> None:
    """Nothing where all runs were simply added."""
    from yieldplan.cli import terminal

    counts = {
        "added": changes.added_run_count,
        "corrected": changes.corrected_run_count,
        "removed": changes.removed_run_count,
        "stored already": changes.unchanged_run_count,
        "stored with other values": changes.differing_run_count,
    }
    if sum(counts.values()) > changes.added_run_count:
        parts = (f"{count:,} {what}" for what, count in counts.items() if count)
        terminal.say(f"Runs: {', '.join(parts)}.")
    if changes.differences:
        sides = ["Before", "After"] if changes.corrected_run_count else ["Stored", "In the file"]
        rows = (
            [
                d.run_id,
                d.field.removeprefix("observed_").removeprefix("attributes."),
                d.stored or "(blank)",
                d.sent,
            ]
            for d in changes.differences
        )
        terminal.show_table(["Run", "Column", *sides], rows, 2)


def jobs(
    job_id: Annotated[str | None, Argument(help="Show only this job.")] = None,
    model: Annotated[str, Option(metavar="NAME", help="Only this model's jobs.")] = "",
    state: Annotated[
        Literal["queued", "running", "succeeded", "failed", "cancelled"] | None,
        Option(help="Only jobs in this state."),
    ] = None,
    limit: Annotated[
        int, Option(metavar="N", min=1, max=10**9, help="Show at most this many.")
    ] = 50,
    cancel: Annotated[bool, Option("--cancel", help="Cancel the job JOB_ID.")] = False,
    inference: Inference = None,
    as_json: AsJson = False,
) -> None:
    """List fit jobs, newest first, or cancel one."""
    from yieldplan.cli import results, terminal
    from yieldplan.rpc.client import Client
    from yieldplan.v1.inference_pb2 import GetJobResponse, ListJobsResponse

    if cancel and not job_id:
        raise InvalidInputError("--cancel needs a JOB_ID.")
    with Client(inference) as client:
        if job_id:
            found = [client.cancel_job(job_id) if cancel else client.get_job(job_id)]
        else:
            found = list(itertools.islice(client.list_jobs(model, state), limit))
    if as_json:
        results.print_message(
            GetJobResponse if job_id else ListJobsResponse, job=found and found[0], jobs=found
        )
        return
    rows = (
        [
            job.job_id,
            job.model,
            f"running, {job.progress:.0%}" if job.state == "running" else job.state,
            str(job.version),
            str(job.attempts),
            results.when(job.create_time),
        ]
        for job in found
    )
    terminal.show_table(["Job", "Model", "State", "Version", "Attempts", "Submitted"], rows, 3)
    terminal.warn(f"{job.job_id}: {job.error}" for job in found if job.error)


def models(
    name: Annotated[str | None, Argument(help="List this model's posteriors.")] = None,
    version: Annotated[
        int | None, Option(metavar="N", help="Show this posterior of the model NAME.")
    ] = None,
    inference: Inference = None,
    as_json: AsJson = False,
) -> None:
    """List the models, or one model's posteriors."""
    from yieldplan.cli import results, terminal
    from yieldplan.rpc.client import Client
    from yieldplan.v1 import inference_pb2

    with Client(inference) as client:
        if version is not None:
            summary = client.get_posterior(name or "", version)
            if as_json:
                return results.print_message(inference_pb2.GetPosteriorResponse, posterior=summary)
            return results.show_posterior(summary)
        if name:
            fits = list(client.list_posteriors(name))
            if as_json:
                return results.print_message(inference_pb2.ListPosteriorsResponse, posteriors=fits)
            return terminal.show_table(
                ["Version", "Runs", "Converged", "Warnings", "Stored"],
                (
                    [
                        str(p.version),
                        f"{p.run_count:,}",
                        "yes" if p.converged else "no",
                        str(len(p.warnings)),
                        results.when(p.create_time),
                    ]
                    for p in fits
                ),
            )
        found = list(client.list_models())
    if as_json:
        return results.print_message(inference_pb2.ListModelsResponse, models=found)
    rows = (
        [
            m.name,
            ", ".join(m.attributes),
            str(m.latest_version or "none yet"),
            f"{m.run_count:,}",
            results.when(m.update_time),
        ]
        for m in found
    )
    return terminal.show_table(
        ["Model", "Attributes", "Latest version", "Runs", "Updated"], rows, 2
    )
