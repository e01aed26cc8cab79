"""Simulated tables whose true groups are known, for the study of selection."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from gqr_nb import datasets

Generator = np.random.Generator


class Sample(NamedTuple):
    """Rows of a design, and the groups on which the τ-quantile of y depends."""

    X: np.ndarray
    y: np.ndarray
    groups: np.ndarray
    truth: set[int]


Design = Callable[[Generator, int, float], Sample]


def _correlated(rng: Generator, n: int, m: int, correlation: float = 0.5) -> np.ndarray:
    X = rng.standard_normal((n, m))
    for j in range(1, m):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    return X


def _factor(rng: Generator, n: int, levels: int) -> np.ndarray:
    """Indicators of levels whose shares fall as 1, 1/2, 1/3, …"""
    shares = 1 / np.arange(1, levels + 1)
    return np.eye(levels)[rng.choice(levels, n, p=shares / shares.sum())]


def _joined(blocks: list[np.ndarray], y: np.ndarray, truth: set[int]) -> Sample:
    groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    return Sample(np.hstack(blocks), y, groups, truth)


def mixed(rng: Generator, n: int, tau: float) -> Sample:
    """Numbers in groups of 1 to 10, and factors of 4 and 30 levels. Group 4 widens the t₃ noise."""
    blocks = np.hsplit(_correlated(rng, n, 41), np.cumsum([1, 3, 5, 1, 1, 2, 3, 5, 10]))
    blocks[3:3] = [_factor(rng, n, 4), rng.uniform(size=(n, 1))]
    blocks.append(_factor(rng, n, 30))
    effects = [1], [0.8, -0.8, 0.5], [0.5, 0.5, -0.5, 0.5, 0.5], [0, 1.5, -1.5, 0]
    y = sum(block @ effect for block, effect in zip(blocks, effects, strict=False))
    y = y + (0.3 + 1.4 * blocks[4][:, 0]) * rng.standard_t(3, n)
    return _joined(blocks, y, {0, 1, 2, 3} | ({4} if tau != 0.5 else set()))


def wide(rng: Generator, n: int, tau: float) -> Sample:
    """250 groups of two columns, of which three matter. The noise is normal."""
    X = _correlated(rng, n, 500)
    y = X[:, [0, 1, 20, 21, 40, 41]] @ [1.5, 1, -1, -0.5, 1, 0] + rng.standard_normal(n)
    return _joined(np.hsplit(X, 250), y, {0, 10, 20})


def counts(rng: Generator, n: int, tau: float) -> Sample:
    """Poisson counts, on 15 flags and factors of 3 and 20 levels. Two flags and a factor matter."""
    blocks = [_factor(rng, n, 3), *np.hsplit(1.0 * (_correlated(rng, n, 15) > 0), 15)]
    mean = 3 + blocks[0] @ [0, 3, 6] + 4 * blocks[1][:, 0] + 3 * blocks[8][:, 0]
    return _joined([*blocks, _factor(rng, n, 20)], 1.0 * rng.poisson(mean), {0, 1, 8})


def faint(rng: Generator, n: int, tau: float) -> Sample:
    """30 columns, of which 20 matter a little. The noise is normal."""
    X = _correlated(rng, n, 30)
    y = X[:, :20] @ np.resize([0.15, 0.15, -0.15, -0.15], 20) + rng.standard_normal(n)
    return _joined(np.hsplit(X, 30), y, set(range(20)))


def noise(rng: Generator, n: int, tau: float, count: int = 10) -> Sample:
    """`count` useless groups: numbers, skewed pairs, rare flags and factors. y is Cauchy."""
    kinds = [
        lambda: rng.standard_normal((n, 1)),
        lambda: rng.lognormal(size=(n, 2)),
        lambda: 1.0 * (rng.random((n, 1)) < 0.05),
        lambda: _factor(rng, n, 4),
    ]
    blocks = [_factor(rng, n, 30), *(kinds[k % 4]() for k in range(count - 1))]
    return _joined(blocks, rng.standard_cauchy(n), set())


def spread(rng: Generator, n: int, tau: float) -> Sample:
    """The same groups. One number x scales the noise by eˣ, and leaves its τ-quantile at 0."""
    sample = noise(rng, n, tau)
    x = sample.X[:, sample.groups == 1][:, 0]
    return sample._replace(y=np.exp(x) * (rng.standard_normal(n) - special.ndtri(tau)))


def shuffled_births(rng: Generator, n: int, tau: float) -> Sample:
    """The birth-weight table, with the babies dealt out at random."""
    data = datasets.load_birthwt()
    return Sample(data.X[:n], rng.permutation(data.y[:n]), np.array(data.groups), set())
