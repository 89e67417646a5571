"""The format in which draws are stored and streamed: see `StreamDrawsResponse`."""

from collections.abc import Iterable, Iterator

import numpy as np

from yieldplan.codec.messages import from_message
from yieldplan.errors import StateError, UnavailableError
from yieldplan.model.posterior import Posterior, PosteriorSummary
from yieldplan.runs.values import Floats
from yieldplan.v1 import model_pb2
from yieldplan.v1.inference_pb2 import StreamDrawsResponse

FORMAT_VERSION = 1
_CHUNK_BYTES = 1 << 20


def pack(draws: Floats) -> bytes:
    return draws.astype("<f8").tobytes()


def to_stream(
    posterior: model_pb2.Posterior, format_version: int, values: bytes
) -> Iterator[StreamDrawsResponse]:
    yield StreamDrawsResponse(posterior=posterior, format_version=format_version)
    for start in range(0, len(values), _CHUNK_BYTES):
        yield StreamDrawsResponse(values=values[start : start + _CHUNK_BYTES])


def from_stream(messages: Iterable[StreamDrawsResponse]) -> Posterior:
    parts = list(messages)
    if (found := parts[0].format_version) != FORMAT_VERSION:
        raise StateError(f"The draws have format {found}, from a newer release. Upgrade yieldplan.")
    summary = from_message(PosteriorSummary, parts[0].posterior)
    values = b"".join(part.values for part in parts)
    shape = summary.draw_count, len(summary.parameters) + 1
    if len(values) != 8 * shape[0] * shape[1]:
        raise UnavailableError("The draws arrived incomplete.")
    return Posterior(summary, np.frombuffer(values, dtype="<f8").reshape(shape))
