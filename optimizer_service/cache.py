"""The optimizer's only state: posteriors, within a byte limit."""

import threading
import time
from concurrent.futures import Future
from typing import NamedTuple

from cachetools import LRUCache
from prometheus_client import Counter, Gauge

from yieldplan import errors
from yieldplan.model.posterior import Posterior
from yieldplan.rpc.client import Client

_LOOKUPS = Counter("yieldplan_cache_lookups", "Posteriors asked for", ["result"])
_PULLS = Counter("yieldplan_cache_pulls", "Draws pulled from the inference service")
_STALE = Counter("yieldplan_cache_stale", "Posteriors used without knowing if they are the latest")
_BYTES = Gauge("yieldplan_cache_bytes", "Size of the cached posteriors")
_ENTRIES = Gauge("yieldplan_cache_entries", "Number of cached posteriors")

_OUTAGES = (errors.UnavailableError, errors.DeadlineExceededError, errors.OverloadedError)
_REFUSALS = (errors.UnauthenticatedError, errors.PermissionDeniedError)


class Found(NamedTuple):
    posterior: Posterior
    possibly_stale: bool


class _Latest(NamedTuple):
    version: int
    checked: float


def _size(posterior: Posterior) -> int:
    """The draws, and an estimate for the summary's Python objects."""
    summary = posterior.summary
    own_prior = 0 if isinstance(summary.options.prior, str) else len(summary.parameters) ** 2
    numbers = len(summary.past_yields) + own_prior
    return posterior.draws.nbytes + 32 * numbers + 1000 * (len(summary.parameters) + 4)


class PosteriorCache:
    """A stored posterior never changes, so only "which version is the latest" can go stale.

    `quick` asks that, with a short deadline; `patient` pulls draws.
    """

    def __init__(self, quick: Client, patient: Client, max_bytes: int, latest_ttl: float) -> None:
        self._quick, self._patient, self._latest_ttl = quick, patient, latest_ttl
        self._lock = threading.Lock()
        self._posteriors: LRUCache[tuple[str, int], Posterior] = LRUCache(max_bytes, _size)
        self._latest: LRUCache[str, _Latest] = LRUCache(100_000)
        self._pulls: dict[tuple[str, int], Future[Posterior]] = {}
        self._reachable = True
        _BYTES.set_function(lambda: self._posteriors.currsize)
        _ENTRIES.set_function(self._posteriors.__len__)

    def check_health(self) -> tuple[bool, dict[str, bool]]:
        """It can answer while the inference service does, or while it has anything cached."""
        try:
            next(self._quick.list_models(), None)  # unlike a health check, this tries the token too
        except errors.YieldplanError:
            self._reachable = False
        else:
            self._reachable = True
        return self._reachable or len(self._posteriors) > 0, {"inference": self._reachable}

    def get(self, model: str, version: int | None) -> Found:
        if not model:
            raise errors.InvalidInputError("model is required.", "model")
        try:
            if version is not None:
                return Found(self._pinned(model, version), False)
            return self._newest(model)
        except _REFUSALS:  # of the optimizer's own token, which is no fault of the caller's
            message = "The inference service refused the optimizer's token (YIELDPLAN_TOKEN)."
            raise errors.UnavailableError(message) from None
        except _OUTAGES as error:
            message = f"The optimizer does not hold this model and cannot fetch it. {error.message}"
            raise errors.UnavailableError(message) from None

    def _newest(self, model: str) -> Found:
        with self._lock:
            known = self._latest.get(model)
            fallback = self._posteriors.get((model, known.version)) if known else None
        if known and time.monotonic() - known.checked < self._latest_ttl:
            return Found(self._pinned(model, known.version), False)
        # In a known outage, orders do not each wait out a deadline. The health check ends it.
        if self._reachable or not fallback:
            asked = time.monotonic()
            try:
                version = (
                    (self._quick if fallback else self._patient).get_model(model).latest_version
                )
                version = version or self._patient.get_posterior(model).version  # raises the reason
                posterior = self._pinned(model, version)
            except _OUTAGES:
                if not fallback:
                    raise
            else:
                with self._lock:
                    if (known := self._latest.get(model)) is None or known.checked < asked:
                        self._latest[model] = _Latest(version, asked)
                return Found(posterior, False)
        assert fallback
        _STALE.inc()
        return Found(fallback, True)

    def _pinned(self, model: str, version: int) -> Posterior:
        """Callers that miss together share one pull."""
        key = model, version
        with self._lock:
            cached = self._posteriors.get(key)
            _LOOKUPS.labels("hit" if cached else "miss").inc()
            if cached:
                return cached
            first = key not in self._pulls
            pull = self._pulls.setdefault(key, Future())
        if first:
            _PULLS.inc()
            try:
                pull.set_result(self._patient.download_posterior(model, version))
            except Exception as error:
                pull.set_exception(error)
            with self._lock:
                del self._pulls[key]
                if not pull.exception() and _size(pull.result()) <= self._posteriors.maxsize:
                    self._posteriors[key] = pull.result()
        return pull.result()
