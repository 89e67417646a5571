"""The optimizer's only state: posteriors, within a byte limit."""

import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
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
_ABSENCES = (errors.NotFoundError, errors.StateError)


class Found(NamedTuple):
    posterior: Posterior
    possibly_stale: bool


class _Latest(NamedTuple):
    version: int | None  # None where the name has no posterior
    checked: float


@dataclass
class _Entry:
    posterior: Posterior
    checked: float  # when the store last had it


def _size(entry: _Entry) -> int:
    """The draws, and an estimate for the summary's Python objects."""
    posterior = entry.posterior
    summary = posterior.summary
    own_prior = 0 if isinstance(summary.options.prior, str) else len(summary.parameters) ** 2
    charted = (line for part in summary.parts if part.chart for line in part.chart.series)
    numbers = len(summary.past_yields) + own_prior + sum(4 * len(line.x) for line in charted)
    of_parts = 0 if posterior.part_draws is None else posterior.part_draws.nbytes
    return posterior.draws.nbytes + of_parts + 32 * numbers + 1000 * (len(summary.parameters) + 4)


class PosteriorCache:
    """A stored posterior never changes, and its version number is never given out again. So only
    which version is the latest, and whether a version still exists, can go stale.

    `quick` asks those, with a short deadline; `patient` pulls draws.
    """

    def __init__(self, quick: Client, patient: Client, max_bytes: int, latest_ttl: float) -> None:
        self._quick, self._patient, self._latest_ttl = quick, patient, latest_ttl
        self._lock = threading.Lock()
        self._posteriors: LRUCache[tuple[str, int], _Entry] = LRUCache(max_bytes, _size)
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

    def get(self, model: str, version: int | None, *, confirmed: bool = False) -> Found:
        """`confirmed` says that this request has seen the version exist."""
        if not model:
            raise errors.InvalidInputError("model is required.", "model")
        try:
            if version is not None:
                return Found((self._held if confirmed else self._pinned)(model, version), False)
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
        if known and self._is_recent(known.checked) and (held := self._last_known(model)):
            _LOOKUPS.labels("hit").inc()
            return Found(held, False)
        # In a known outage, orders do not each wait out a deadline. The health check ends it.
        if self._reachable or not (fallback := self._last_known(model)):
            try:
                return Found(self._ask_for_latest(model), False)
            except _OUTAGES:
                if not (fallback := self._last_known(model)):
                    raise
        _STALE.inc()
        return Found(fallback, True)

    def _ask_for_latest(self, model: str) -> Posterior:
        asked, held = time.monotonic(), self._last_known(model)
        try:
            found = (self._quick if held else self._patient).get_model(model)
            if held and (stored := held.summary.create_time) and stored < found.create_time:
                self._note_latest(model, None, asked)  # it is a deleted model's
            posterior = None
            if found.latest_version:
                with suppress(errors.NotFoundError):  # overtaken and pruned this very moment
                    posterior = self._held(model, found.latest_version)
            posterior = posterior or self._patient.download_posterior(model)  # or says why not
        except _ABSENCES:
            self._note_latest(model, None, asked)
            raise
        self._note_latest(model, posterior.summary.version, asked)
        return posterior

    def _last_known(self, model: str) -> Posterior | None:
        with self._lock:
            known = self._latest.get(model)
            entry = (
                self._posteriors.get((model, known.version)) if known and known.version else None
            )
        return entry.posterior if entry else None

    def _note_latest(self, model: str, version: int | None, asked: float) -> None:
        """A name without a posterior was deleted, if anything of it is held."""
        with self._lock:
            known = self._latest.get(model)
            if known and known.checked > asked:
                return
            if known or version:
                self._latest[model] = _Latest(version, asked)
            if version is None:
                for key in [key for key in self._posteriors if key[0] == model]:
                    del self._posteriors[key]

    def _is_recent(self, checked: float) -> bool:
        return time.monotonic() - checked < self._latest_ttl

    def _pinned(self, model: str, version: int) -> Posterior:
        """A held version is confirmed too, so that every replica gives the same answer."""
        with self._lock:
            entry = self._posteriors.get((model, version))
        if entry and self._reachable and not self._is_recent(entry.checked):
            asked = time.monotonic()
            try:
                self._quick.get_posterior(model, version)
                entry.checked = asked
            except errors.NotFoundError as error:
                if error.field == "model":
                    self._note_latest(model, None, asked)
                with self._lock:
                    self._posteriors.pop((model, version), None)
                raise
            except (*_OUTAGES, *_REFUSALS):
                pass  # its draws are right, whether or not the store still has them
        return self._held(model, version)

    def _held(self, model: str, version: int) -> Posterior:
        """Callers that miss together share one pull."""
        key = model, version
        with self._lock:
            cached = self._posteriors.get(key)
            _LOOKUPS.labels("hit" if cached else "miss").inc()
            if cached:
                return cached.posterior
            first = key not in self._pulls
            pull = self._pulls.setdefault(key, Future())
        if first:
            _PULLS.inc()
            asked, entry = time.monotonic(), None
            try:
                entry = _Entry(self._patient.download_posterior(model, version), asked)
                pull.set_result(entry.posterior)
            except Exception as error:
                pull.set_exception(error)
            with self._lock:
                del self._pulls[key]
                if entry and _size(entry) <= self._posteriors.maxsize:
                    self._posteriors[key] = entry
        return pull.result()
