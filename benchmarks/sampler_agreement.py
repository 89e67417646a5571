"""Posteriors beside the same models in PyMC, under NUTS. Needs the `peers` extra."""

import argparse
from itertools import chain
from unittest import mock

import numpy as np
import nutpie
from arviz_stats.base import array_stats

from benchmarks.common import TABLES, print_header, print_row, real_history
from benchmarks.peer_model import peer_model
from benchmarks.peer_parts import failure_model, joint_model, nuts
from benchmarks.tables import plant_history
from tests.support import parts
from yieldplan import FitOptions, fit
from yieldplan.model.design import build_design
from yieldplan.model.draws import NamedDraws
from yieldplan.model.lots import Lots
from yieldplan.runs.history import subset

COUNTS = ("job shop", "die casting", "semiconductors")
DRAWS, NUTS = 20_000, {"draws": 3000, "tune": 1000, "target_accept": 0.95, "seed": 1}


def moments(chains):
    """Means and standard deviations, and the Monte Carlo error of each."""
    errors = (array_stats.mcse(chains, chain_axis=0, draw_axis=1, method=m) for m in ("mean", "sd"))
    return np.array([chains.mean(axis=(0, 1)), chains.std(axis=(0, 1))]), np.array(list(errors))


def real_tables(pieces):
    """The regression alone. For pieces, that leaves the sampler of parts with none to weigh."""
    for name in COUNTS if pieces else TABLES:
        if pieces:
            history = plant_history(name)
            history = subset(history, np.flatnonzero(~Lots.of(history).failed))
            cases = [(runs, "default") for runs in (history, subset(history, range(8)))]
        else:
            history = real_history(name)
            history = subset(history, range(0, len(history), 1 + len(history) // 1100))
            cases = [(history, prior) for prior in ("default", "paper")]
        for runs, prior in cases:
            compiled = nutpie.compile_pymc_model(peer_model(runs, prior, pieces))
            trace = nutpie.sample(compiled, chains=4, progress_bar=False, **NUTS)
            options = FitOptions(prior=prior, draws=DRAWS, structure="auto" if pieces else "plain")
            with mock.patch("yieldplan.model.parts.fitting.offer", return_value=[]):
                ours = NamedDraws(fit(runs, options)).parameters
            label = f"{name}, {'as pieces' if pieces else f'{prior} prior'}"
            yield label, len(runs), ours, trace.posterior["parameters"].values


def simulated_parts():
    """Each has an even chance, and the runs are of a plant that has none, but for one odd run."""
    rng = np.random.default_rng(0)
    yields = np.append(rng.beta(28, 12, 19), 0.45)
    cases = [([kind], False) for kind in parts.PARTS] + [(["lot_size", "scatter", "upsets"], True)]
    for kinds, pieces in cases:
        joint = parts.joint_of(parts.history_of(yields, pieces), kinds, 0.5)
        theirs = nuts(nutpie.compile_pymc_model(joint_model(joint)), **NUTS)
        label = ", ".join(kinds).replace("_", " ") + ", as pieces" * pieces
        yield label, len(yields), parts.sample(joint, DRAWS, rng)[0], theirs
    history, options = parts.history_of(0.5 * (yields > 0.66)), FitOptions(failure_rate=0.3)
    ours = parts.sample_failures(history, options, DRAWS, rng)
    peer = nutpie.compile_pymc_model(failure_model(build_design(history, options), 3, 7))
    yield "failures", len(yields), ours, nuts(peer, **NUTS)


def main():
    groups = {"yields": real_tables(False), "pieces": real_tables(True), "parts": simulated_parts()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=groups)
    only, worst = parser.parse_args().only, 0.0
    print_header("Model", "Runs", "Largest gap, in posterior SDs", "In Monte Carlo errors")
    for name, runs, draws, peers in groups[only] if only else chain(*groups.values()):
        ours, our_error = moments(draws.reshape(4, DRAWS // 4, -1))
        theirs, their_error = moments(peers)
        score = (np.abs(ours - theirs) / np.hypot(our_error, their_error)).max()
        print_row(name, runs, (np.abs(ours - theirs) / theirs[1]).max(), score)
        worst = max(worst, score)
    raise SystemExit("The posteriors disagree." if worst > 4 else 0)


if __name__ == "__main__":
    main()
