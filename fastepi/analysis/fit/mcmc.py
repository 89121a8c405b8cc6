"""Draws from the posterior, by emcee. Priors are flat on each estimate's own scale."""

from __future__ import annotations

import math

import numpy as np

from ...common.arrays import Array
from ...errors import FastepiError
from .bootstrap import Draws, equally_good
from .identifiability import Diagnosis, listed
from .losses import SIZES
from .problem import FitProblem
from .search import Candidates

_FIRST_STEPS = 600
_GROWTH = 1.5  # of the chains, between checks of convergence
_BURN_IN = 1 / 3
_TIMES_NEEDED = 50  # autocorrelation times in a chain that can be trusted, as emcee advises
_RHAT_NEEDED = 1.05
_MOST_KEPT = 4000  # states of each walker; longer chains are thinned as they run
_FEWEST_WALKERS, _WALKERS_PER_PAIR = 64, 16  # of dimensions
_LEAST_CURVATURE = 10.0  # so that the first walkers scatter over a tenth of the cube at most
_SIZE_JITTER = (0.1, 0.01)  # relative and absolute, of the first walkers' 1 / sqrt(size)
_FIRST_DROP = 5  # of their log density below the best, beyond 2 for each dimension
_MOST_HALVINGS = 60


class _Posterior:
    """Over the unit cube, and then each negative binomial's 1 / sqrt(size)."""

    def __init__(self, problem: FitProblem) -> None:
        self._problem, loss = problem, problem.loss
        self.estimates, extra = len(problem.space), loss.size_count
        self.low = np.r_[np.zeros(self.estimates), np.full(extra, SIZES[1] ** -0.5)]
        self.high = np.r_[np.ones(self.estimates), np.full(extra, SIZES[0] ** -0.5)]
        self._counts = [np.unique(loss.y[part], return_counts=True) for part in loss.parts]

    def __call__(self, points: Array) -> Array:
        from scipy.special import gammaln

        problem, loss = self._problem, self._problem.loss
        inside = ((points >= self.low) & (points <= self.high)).all(1)
        density = np.full(len(points), -np.inf)
        if not inside.any():
            return density
        sizes = points[inside, self.estimates :] ** -2
        cost = problem.summed_loss(points[inside, : self.estimates], sizes)
        if loss.kind == "squares":
            cost = len(loss.y) / 2 * np.log(cost)  # the variance integrated out, with prior 1 / sd
        # The negative binomial's terms that need no trajectory. Other losses have no sizes.
        for size, series, (y, times) in zip(sizes.T, problem.series, self._counts, strict=False):
            outside_kernel = gammaln(y + size[:, None]) @ times
            outside_kernel += times.sum() * (size * np.log(size) - gammaln(size))
            cost = cost - series.weight * outside_kernel
        density[inside] = np.where(np.isfinite(cost), -cost, -np.inf)
        return density


def sample_posterior(
    problem: FitProblem,
    found: Candidates,
    diagnosis: Diagnosis,
    count: int,
    most_steps: int,
    rng: np.random.Generator,
) -> Draws:
    """The chains grow until they have converged and hold `count` independent draws."""
    import emcee

    posterior = _Posterior(problem)
    walkers = _first_walkers(posterior, problem, found, diagnosis, rng)
    moves = [
        (emcee.moves.DEMove(sigma=0.1), 0.7),
        (emcee.moves.DEMove(gamma0=0.1, sigma=0.5), 0.1),  # for narrow, bent valleys
        (emcee.moves.StretchMove(), 0.2),
    ]
    sampler = emcee.EnsembleSampler(*walkers.shape, posterior, moves=moves, vectorize=True)
    seeded = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(walkers, random_state=seeded)
    kept: list[Array] = []
    done, thin, target = 0, 1, min(_FIRST_STEPS, most_steps)
    while True:
        more = target - done
        for now in sampler.sample(
            state, iterations=more, store=False, skip_initial_state_check=True
        ):
            state, done = now, done + 1
            if done % thin == 0:
                kept.append(now.coords[:, : posterior.estimates].copy())
            if len(kept) == _MOST_KEPT:
                kept, thin = kept[1::2], 2 * thin
        chains = np.array(kept[int(len(kept) * _BURN_IN) :])
        times = np.maximum(emcee.autocorr.integrated_time(chains, tol=0), 1.0)
        effective, rhat = chains[..., 0].size / times, split_rhat(chains)
        mixed = (len(chains) >= _TIMES_NEEDED * times) & (rhat <= _RHAT_NEEDED)
        finished = done >= most_steps or (mixed.all() and effective.min() >= count)
        if problem.options.progress:
            problem.options.progress("MCMC steps", done, done if finished else most_steps)
        if finished:
            break
        target = min(int(_GROWTH * done), most_steps)
    flat = chains.reshape(-1, posterior.estimates)
    notes = []
    if not mixed.all():
        names = [name for name, good in zip(problem.space.names, mixed, strict=True) if not good]
        notes.append(
            f"MCMC has not converged for {listed(names)} after {done:,} steps (R-hat up to "
            f"{rhat.max():.2f}; {len(chains) / times.max():.0f} autocorrelation times of the "
            f"{_TIMES_NEEDED} needed), so do not rely on the intervals; raise steps in [fit]"
        )
    elif effective.min() < count:
        notes.append(f"the draws are worth only {effective.min():,.0f} independent ones")
    convergence = {"rhat": rhat, "autocorrelation_time": times * thin, "effective_draws": effective}
    points = flat[rng.choice(len(flat), count, replace=count > len(flat))]
    return Draws(points, notes, problem.space.values(chains), convergence)


def _first_walkers(
    posterior: _Posterior,
    problem: FitProblem,
    found: Candidates,
    diagnosis: Diagnosis,
    rng: np.random.Generator,
) -> Array:
    """Around the best fits, as widely as the curvature there suggests and the density allows."""
    dimensions = len(posterior.low)
    count = max(_FEWEST_WALKERS, _WALKERS_PER_PAIR * math.ceil(dimensions / 2))
    scatter = found.sizes[0, : dimensions - posterior.estimates] ** -0.5
    centres = np.hstack(
        [rng.choice(equally_good(problem, found), count), np.tile(scatter, (count, 1))]
    )
    centres = np.clip(centres, posterior.low, posterior.high)
    _, values, directions = np.linalg.svd(diagnosis.jacobian.T, full_matrices=False)
    curvature = np.maximum(values, _LEAST_CURVATURE)
    steps = rng.standard_normal((count, len(values))) / curvature @ directions
    relative, absolute = _SIZE_JITTER
    extra = (relative * scatter + absolute) * rng.standard_normal((count, len(scatter)))
    steps, lowest = np.hstack([steps, extra]), posterior(centres) - 2 * dimensions - _FIRST_DROP
    for _ in range(_MOST_HALVINGS):
        # Reflected at the bounds.
        above = posterior.low + np.abs(centres + steps - posterior.low)
        walkers = posterior.high - np.abs(posterior.high - above)
        poor = ~(posterior(walkers) > lowest)
        if not poor.any():
            return np.asarray(walkers)
        steps[poor] /= 2
    raise FastepiError('MCMC cannot start from this fit; use intervals = "bootstrap"')


def split_rhat(chains: Array) -> Array:
    """Gelman and Rubin's statistic, with each half of each walker's path as one chain."""
    length = len(chains) // 2
    halves = np.concatenate([chains[:length], chains[-length:]], axis=1)
    within, between = halves.var(0, ddof=1).mean(0), halves.mean(0).var(0, ddof=1)
    return np.asarray(np.sqrt((length - 1) / length + between / within))
