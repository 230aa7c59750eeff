"""Sample the posterior on candidates, which scans of X revise until no likely column is outside."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._core.arrays import add_to_diagonals, as_real, join, reciprocal, take_blocks, widened
from .._core.backend import Array, to_host
from .._problem.covariance import Precision
from .cancelling import cancelling_pairs
from .candidates import Columns, count_candidates
from .response import WorkingResponse
from .sampler import CHAINS, Allowance, Chains, Posterior, Sweep

# The background's variance, and an effect's, as multiples of the noise's.
TAUS = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
VARIANCES = np.array([0.01, 0.03, 0.1, 0.3, 1, 10, 1000])
# Effects only take from a background, so none is tried past one whose deviance is this much worse.
_HOPELESS = 30
# Each background is exp(-1) times as likely beforehand as the one before. With even odds a strong
# one competes with every weak effect, which costs a sixth of the power.
_PRIOR_DEVIANCE = 2.0
_PROBES = 48
_MOST_RESIDUALS = 96
_MOST_SCANS = 8
# The candidates are settled once no newcomer is this likely. One that is stays a candidate.
_LIKELY = 0.05
# The chains take blocks of so many sweeps, until their probabilities have this standard error...
_BLOCK = 8
_AIM = 0.005
# ...or they have taken the most that so few candidates, or so many, allow.
_MOST_BLOCKS = (0, 512), (16, 6)
# Up to this standard error they agree. Until they do, they may take three times as many.
_AGREEMENT = 0.05


@dataclass(frozen=True, kw_only=True)
class Draws:
    columns: np.ndarray
    """(k,): the candidates' positions in X."""
    values: Array
    """(k, n)"""
    deviations: Array
    """(k,): their standard deviations in X."""
    posterior: Posterior
    chains: Chains
    sweeps: list[Sweep]
    variance: float
    """The typical one of an effect."""

    @property
    def has(self) -> np.ndarray:
        """(draws, k): marks each draw's effects."""
        marks = np.zeros((len(self.sweeps), CHAINS, len(self.columns) + 1), dtype=bool)
        for own, sweep in zip(marks, self.sweeps, strict=True):
            np.put_along_axis(own, sweep.slots, True, axis=1)
        return marks[..., :-1].reshape(-1, len(self.columns))

    @property
    def probability(self) -> np.ndarray:
        return np.minimum(np.mean([sweep.probability for sweep in self.sweeps], axis=(0, 1)), 1)

    @property
    def error(self) -> float:
        """The largest standard error of a probability, from the spread between the chains."""
        by_chain = np.mean([sweep.probability for sweep in self.sweeps], axis=0)
        return float(by_chain.std(axis=0).max()) / math.sqrt(CHAINS - 1)

    @property
    def strength(self) -> int:
        """The weakest background that is about as likely as any."""
        probability = np.mean([sweep.strength for sweep in self.sweeps], axis=0)
        return int(np.argmax(probability >= probability.max() / 2))


class Search:
    def __init__(
        self,
        response: WorkingResponse,
        precision: Precision,
        originals: np.ndarray,
        taus: tuple[float, ...],
        allowance: Allowance,
        rng: np.random.Generator,
    ) -> None:
        """`originals` (p,) are as `Columns.originals` gives them."""
        self._response = response
        self._backend = response.design.backend
        self._columns = Columns(problem=response.design.problem, weights=response.weights)
        self._precision = precision
        self._copies = np.bincount(originals[originals >= 0], minlength=len(originals))
        self._rng = rng
        self._pairs = np.empty((0, 2), int)
        self._allowance = allowance
        self._is_settled = False
        self._log_determinants: list[float] = []
        deviances: list[float] = []
        for tau in taus:
            self._log_determinants.append(precision.covariance.log_determinant(tau))
            squares, of_fixed = precision.grams(response.y, [tau])
            complexity = response.efficiency * (self._log_determinants[-1] + float(of_fixed[0]))
            deviances.append(response.freedom * math.log(float(squares[0, 0, 0])) + complexity)
            if deviances[-1] > min(deviances) + _HOPELESS:
                break
        self._taus = taus[: len(deviances)]
        self._first_tau = taus[int(np.argmin(deviances))]

    def explore(self, most: int) -> Draws:
        """Take a few sweeps on candidates that scans revise. Allow at `most` so many effects."""
        size = count_candidates(len(self._response.weights))
        has_all = bool(np.count_nonzero(self._copies) <= size)
        columns = np.flatnonzero(self._copies) if has_all else self._likeliest(None, size)
        draws = self._start_on(columns, most)
        self._pairs = cancelling_pairs(self._columns, self._left_by(draws), self._copies > 0)
        self._is_settled = has_all and not len(self._pairs)
        for _ in range(_MOST_SCANS):
            if self._is_settled or self._allowance.is_low:
                break
            before = draws.columns
            draws = self._start_on(columns if has_all else self._likeliest(draws, size), most)
            newcomers = draws.probability[~np.isin(draws.columns, before)]
            self._is_settled = bool(newcomers.max(initial=0) < _LIKELY)
        return draws

    def sample(self, draws: Draws) -> bool:
        """Add sweeps to the last `draws`. Tell whether the chains and the scans agree."""
        blocks = round(np.interp(len(draws.columns), *_MOST_BLOCKS))
        for aim in [_AIM] * (blocks - 1) + [_AGREEMENT] * (2 * blocks + 1):
            draws.sweeps.extend(draws.chains.sweep() for _ in range(_BLOCK))
            if draws.error < aim or self._allowance.share_left <= 0:
                break
        return bool(self._is_settled and draws.error < _AGREEMENT)

    def _left_by(self, draws: Draws) -> Array:
        """Return what one chain's model and the fixed terms leave of y."""
        residual = self._residuals(draws)[0][:1, :]
        return residual - (residual @ self._response.fixed.T) @ self._response.fixed

    def _start_on(self, columns: np.ndarray, most: int) -> Draws:
        response = self._response
        backend = self._backend
        values, deviations = self._columns.gathered(columns)
        values = self._columns.refilled(columns, values)
        vectors = join([values, 0 * response.y, response.y])
        grams, of_fixed = self._precision.grams(vectors, self._taus)
        # A weak prior must not be lost in the rounding of the products.
        variances = VARIANCES[VARIANCES * len(response.weights) * backend.eps < 0.01]
        complexity = response.efficiency * (
            backend.asarray(np.array(self._log_determinants)) + of_fixed
        )
        posterior = Posterior(
            grams=grams,
            deviances=complexity + backend.asarray(_PRIOR_DEVIANCE * np.arange(len(self._taus))),
            variances=backend.asarray(variances * response.efficiency),
            freedom=response.freedom,
            copies=widened(backend.asarray(1.0 * self._copies[columns]), len(columns) + 2),
            columns=int(self._copies.sum()),
        )
        chains = Chains(
            posterior, most, np.searchsorted(columns, self._pairs), self._allowance, self._rng
        )
        sweeps = [chains.sweep() for _ in range(_BLOCK)]
        return Draws(
            columns=columns,
            values=values,
            deviations=deviations,
            posterior=posterior,
            chains=chains,
            sweeps=sweeps,
            variance=float(np.median(to_host(chains.variance))),
        )

    def _likeliest(self, draws: Draws | None, size: int) -> np.ndarray:
        """Pick the columns whose z comes nearest to that of an effect that they might replace.

        For a further effect, the mark is the largest z that chance gives.
        """
        xp = self._backend.xp
        tau = self._first_tau if draws is None else self._taus[draws.strength]
        noise = self._backend.asarray(
            self._rng.standard_normal((_PROBES, len(self._response.weights)))
        )
        probes = noise + tau**0.5 * self._precision.covariance.draw(_PROBES, self._rng)
        residuals, dropped = self._residuals(draws)
        weighted = self._precision.times(join([probes, residuals]), tau)
        squares = xp.vecdot(weighted[_PROBES:, :], residuals)[:, None]
        weighted[_PROBES:, :] *= (self._response.freedom * reciprocal(squares)) ** 0.5

        def z(products: Array) -> Array:
            # The probes vary as the background and the noise do, and so give each column's scale.
            scale = reciprocal(xp.mean(products[:_PROBES, :] ** 2, axis=0)) ** 0.5
            return xp.abs(products[_PROBES:, :]) * scale

        marks = xp.linalg.diagonal(z(weighted @ dropped.T))[:, None]
        marks = xp.maximum(marks, 0 * marks + math.sqrt(2 * math.log(self._copies.sum())))
        promise = to_host(
            self._columns.reduced(weighted, lambda own: xp.max(z(own) - marks, axis=0))
        )
        if draws is not None:
            promise[draws.columns[draws.probability > _LIKELY / 10]] = np.inf
        promise[self._copies == 0] = -np.inf
        return np.union1d(np.argsort(-promise, kind="stable")[:size], self._pairs)

    def _residuals(self, draws: Draws | None) -> tuple[Array, Array]:
        """Return what the chains' models leave of y, less one effect or none; and those effects."""
        y = self._response.y
        if draws is None:
            return y, 0 * y
        backend = self._backend
        posterior = draws.posterior
        empty = posterior.empty
        models = dict.fromkeys(
            (dropped, *np.sort(np.where(slots == dropped, empty, slots)))
            for slots in draws.sweeps[-1].slots
            for dropped in (empty, *slots)
        )
        index = backend.asarray(np.array(list(models)[:_MOST_RESIDUALS]))
        slots = index[:, 1:]
        blocks = take_blocks(
            posterior.grams, 0 * index[:, 0] + draws.strength, slots, posterior.with_y(slots)
        )
        system = add_to_diagonals(blocks[..., :-1] * 1, 1 / draws.variance)
        coef = backend.xp.linalg.solve(system, blocks[..., -1:])
        marks = as_real(index[:, :, None] == backend.arange(empty))
        fitted = (coef.mT @ marks[:, 1:, :])[:, 0, :] @ draws.values
        return y - fitted, marks[:, 0, :] @ draws.values
