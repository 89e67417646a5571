"""The format in which draws are stored and streamed: see `StreamDrawsResponse`."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from yieldplan.codec.messages import from_message
from yieldplan.errors import StateError, UnavailableError
from yieldplan.model.draws import NamedDraws
from yieldplan.model.posterior import Posterior, PosteriorSummary
from yieldplan.runs.values import Floats
from yieldplan.v1 import model_pb2
from yieldplan.v1.inference_pb2 import StreamDrawsResponse

FORMAT_VERSION = 1  # the one that `pack` writes
_CHUNK_BYTES = 1 << 20


def pack(draws: Floats) -> bytes:
    return draws.astype("<f8").tobytes()


def to_stored(posterior: Posterior) -> tuple[int, bytes]:
    """The format and the bytes, which `to_stream` takes."""
    return FORMAT_VERSION, pack(posterior.draws)


def to_stream(
    posterior: model_pb2.Posterior, format_version: int, values: bytes
) -> Iterator[StreamDrawsResponse]:
    yield StreamDrawsResponse(posterior=posterior, format_version=format_version)
    for start in range(0, len(values), _CHUNK_BYTES):
        yield StreamDrawsResponse(values=values[start : start + _CHUNK_BYTES])


def from_stream(messages: Iterable[StreamDrawsResponse]) -> Posterior:
    parts = list(messages)
    if (found := parts[0].format_version) not in _READERS:
        raise StateError(f"The draws have format {found}, from a newer release. Upgrade yieldplan.")
    summary = from_message(PosteriorSummary, parts[0].posterior)
    return Posterior(summary, _READERS[found](summary, b"".join(part.values for part in parts)))


def _read_format_1(summary: PosteriorSummary, values: bytes) -> Floats:
    rows, columns = NamedDraws.shape(summary)
    if len(values) != 8 * rows * columns:
        raise UnavailableError("The draws arrived incomplete.")
    return np.frombuffer(values, dtype="<f8").reshape(rows, columns)


# Every format that a release has written stays here, since stored draws are never rewritten.
_READERS: dict[int, Callable[[PosteriorSummary, bytes], Floats]] = {1: _read_format_1}
