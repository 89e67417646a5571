"""What a family is: a likelihood for the runs, and a distribution for a product's yield.

Every family has a mean, whose logit is the sum of the terms, and one precision.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from yieldplan.model.distribution import YieldDistribution
from yieldplan.model.options import FitOptions
from yieldplan.model.posterior import FailureRate, PosteriorSummary
from yieldplan.runs.history import History
from yieldplan.runs.values import Floats


class Information(NamedTuple):
    """For each group, the entries of a symmetric matrix in (logit, log precision)."""

    logit: Floats
    cross: Floats
    precision: Floats


class Derivatives(NamedTuple):
    """Of each group's log-likelihood at one point, in its logit and in log precision."""

    logit_score: Floats
    precision_score: Floats
    observed: Information  # minus the Hessian
    expected: Information  # Fisher's, or another stand-in that is positive semidefinite


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """Of groups of runs, each with a row of the design matrix: first measured, then censored ones.

    It meets `yieldplan.sampling.density.Likelihood`, which explains the arguments, and adds what
    point estimates need.
    """

    matrix: Floats
    counts: Floats

    @property
    def censored(self) -> int:
        return 0

    @property
    def measured(self) -> int:
        return len(self.counts) - self.censored

    def uncensored(self) -> Self:
        return replace(self, counts=self.counts * (np.arange(len(self.counts)) < self.measured))

    @abstractmethod
    def rough_logits(self) -> Floats: ...

    @abstractmethod
    def rough_log_precision(self, logits: Floats) -> float:
        """A guess, given each measured group's logit, from which the search for the MLE starts."""

    @abstractmethod
    def typical_yields(self) -> Floats:
        """Of each group, for the working response of the paper's sampler."""

    @abstractmethod
    def log_likelihood(self, logits: Floats, log_precision: Floats) -> Floats: ...

    @abstractmethod
    def score(self, logits: Floats, log_precision: Floats) -> Floats: ...

    @abstractmethod
    def score_and_information(
        self, logits: Floats, log_precision: Floats
    ) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def derivatives(self, logits: Floats, log_precision: float) -> Derivatives:
        """At one point, with a logit for each group."""


class Family(Protocol):
    """`structure.FAMILIES` offers each kind. `runs` are those of a history that have a yield."""

    @classmethod
    def suiting(cls, runs: History, options: FitOptions) -> Self | None:
        """For a new fit, unless this kind does not suit it."""

    @classmethod
    def of(cls, summary: PosteriorSummary) -> Self | None:
        """The one that a posterior was fitted with, if it is of this kind."""

    @property
    def ceiling(self) -> float:
        """No yield is higher. The mean is a share of it."""

    def recorded(self, summary: PosteriorSummary) -> PosteriorSummary:
        """With the fields by which `of` knows it again. The plain model has none."""

    def failed(self, runs: History) -> NDArray[np.bool_]:
        """The runs that failed outright. They teach the failure rate, and not the regression."""

    def observe(self, runs: History, matrix: Floats) -> Likelihood:
        """Of the runs that did not fail. `matrix` has a row for every run."""

    def warnings(self, runs: History) -> Iterable[str]:
        """What the planner should know of how it takes these runs."""

    def distribution(
        self,
        summary: PosteriorSummary,
        means: Floats,
        precisions: Floats,
        failure: FailureRate | float,
    ) -> YieldDistribution:
        """A product's yield, from its mean and precision in each draw."""
