"""Polynomial terms chosen by BIC, as in section 3.2.1 of Andrianakis and others' high-dimensional study.

A term is a sorted tuple of the inputs that it multiplies: () is the constant, and (0, 0, 3) is x₀² x₃.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.linalg import qr, solve_triangular

from likecal.arrays import Array

Term = tuple[int, ...]

MOST_TERMS = 120
MOST_CANDIDATES = 1500
MOST_PAIRS = 300  # of inputs that are not both active
EXACT = 1e-14  # a mean squared error, as a share of the variance, that is only rounding


def as_table(terms: Sequence[Term]) -> Array:
    """The terms as rows of equal length, in which 0 stands for the constant and i + 1 for input i."""
    table = np.zeros((len(terms), max(1, *map(len, terms))), dtype=np.int64)
    for row, term in zip(table, terms, strict=True):
        row[: len(term)] = np.add(term, 1)
    return table


def basis(table: Array, x: Array) -> Array:
    """Each term at each point: (n, terms)."""
    factors = _factors(x, 1.0)
    product = factors[table[:, 0]]
    for column in table.T[1:]:
        product *= factors[column]
    return product.T


def basis_slope(table: Array, x: Array, direction: Array) -> Array:
    """Each term's derivative along each point's direction, by the product rule: (n, terms)."""
    factors = _factors(x, 1.0)
    steps = _factors(direction, 0.0)
    product = factors[table[:, 0]]
    slope = steps[table[:, 0]]
    for column in table.T[1:]:
        product, slope = product * factors[column], slope * factors[column] + product * steps[column]
    return slope.T


def _factors(x: Array, constant: float) -> Array:
    factors = np.empty((x.shape[1] + 1, len(x)))
    factors[0] = constant
    factors[1:] = x.T
    return factors


def select_terms(x: Array, y: Array, highest_order: int = 5, hints: Sequence[Term] = ()) -> list[Term]:
    """Add terms an order at a time and prune them. An order stays only if it lowers the leave-one-out error.

    x and y are standardised. Inputs are offered again at each order, since small effects show once the rest is fitted.
    On a ridge no single term helps, though many together do: so the search starts from the `hints`, pruned.
    """
    terms: list[Term] = _prune(_independent(hints, x), x, y) if hints else [()]
    error = leave_one_out_error(terms, x, y)
    for order in range(1, highest_order + 1):
        trial = _prune(_extend(terms, _candidates(terms, order, x, y), x, y), x, y)
        trial_error = leave_one_out_error(trial, x, y)
        if trial_error < error:
            terms = trial
            error = trial_error
        elif order > 2:
            break
        if error < EXACT:
            break
    return terms


def leave_one_out_error(terms: Sequence[Term], x: Array, y: Array) -> float:
    """The mean of (residual / (1 − leverage))²."""
    q = qr(basis(as_table(terms), x), mode="economic", check_finite=False)[0]
    leverage = np.einsum("ij,ij->i", q, q)
    return float(np.mean(((y - q @ (q.T @ y)) / np.maximum(1 - leverage, 1e-9)) ** 2))


def _independent(hints: Sequence[Term], x: Array) -> list[Term]:
    """The hints and their factors, which a shift of origin brings in, less any that the others determine."""
    factors = {part for term in hints for size in range(len(term) + 1) for part in combinations(term, size)}
    terms = sorted(factors, key=lambda term: (len(term), term))[: _most_terms(len(x))]
    columns = basis(as_table(terms), x)
    own = np.abs(np.diag(qr(columns, mode="r", check_finite=False)[0]))
    return [
        term
        for term, size, length in zip(terms, own, np.linalg.norm(columns, axis=0), strict=True)
        if size > 1e-4 * length
    ]


def _most_terms(size: int) -> int:
    return min(MOST_TERMS, max(size // 3, 2))


def _candidates(terms: list[Term], order: int, x: Array, y: Array) -> list[Term]:
    """Every input and its square; then pairs; then each term so far times each active input."""
    dim = x.shape[1]
    active = sorted({axis for term in terms for axis in term})
    offered: list[Term] = [(axis,) * power for power in (1, 2) for axis in range(dim)]
    if order > 1:
        offered += [*_likely_pairs(terms, x, y), *combinations(active, 2)]
    if order > 2:
        offered += [tuple(sorted((*term, axis))) for term in terms if len(term) > 1 for axis in active]
    present = set(terms)
    return [term for term in dict.fromkeys(offered) if term not in present][: 2 * dim + MOST_CANDIDATES]


def _likely_pairs(terms: list[Term], x: Array, y: Array) -> list[Term]:
    """The products xᵢxⱼ that go most with the residual r. One matrix, xᵀ diag(r) x, screens them all."""
    q = qr(basis(as_table(terms), x), mode="economic", check_finite=False)[0]
    first, second = np.triu_indices(x.shape[1], 1)
    best = np.argsort(-np.abs((x.T * (y - q @ (q.T @ y))) @ x)[first, second], kind="stable")[:MOST_PAIRS]
    return list(zip(first[best].tolist(), second[best].tolist(), strict=True))


def _extend(terms: list[Term], candidates: list[Term], x: Array, y: Array) -> list[Term]:
    """Add the best candidate for as long as BIC = n log(RSS / n) + q log n falls.

    The best of m useless terms gains about 2 log m. So that idle inputs stay out, that replaces log n as the price of a
    term with an input that is not yet active.
    """
    size = len(y)
    most = _most_terms(len(y))
    if not candidates or len(terms) >= most:
        return terms
    prices = np.log(size), max(np.log(size), 2 * np.log(max(len(candidates), x.shape[1] ** 2 / 2)))
    shares = -np.expm1(-np.array(prices) / size)
    table = as_table(candidates)  # of RSS, that a term must remove
    active = np.isin(np.arange(x.shape[1] + 1), [0, *as_table(terms).ravel()])
    frame = np.empty((most, size))  # an orthonormal basis of the terms so far
    frame[: len(terms)] = qr(basis(as_table(terms), x), mode="economic", check_finite=False)[0].T
    known = frame[: len(terms)]
    columns = basis(table, x).T
    least = 1e-9 * np.einsum("ij,ij->i", columns, columns) + 1e-300
    columns -= (columns @ known.T) @ known
    residual = y - (known @ y) @ known
    lengths = np.einsum("ij,ij->i", columns, columns)
    overlaps = columns @ residual
    rss = residual @ residual
    terms = list(terms)
    while len(terms) < most and rss > EXACT * size:
        gains = np.where(lengths > least, overlaps**2 / np.maximum(lengths, least), 0)
        gains -= rss * np.where(active[table].all(1), *shares)
        best = int(gains.argmax())
        if gains[best] <= 0:
            break
        active[table[best]] = True
        known = frame[: len(terms)]
        new = columns[best] - (known @ columns[best]) @ known
        frame[len(terms)] = new = new / np.linalg.norm(new)
        along = columns @ new
        step = new @ residual
        residual = residual - step * new
        lengths = lengths - along**2
        overlaps = overlaps - step * along
        rss = residual @ residual
        terms.append(candidates[best])
    return terms


def _prune(terms: list[Term], x: Array, y: Array) -> list[Term]:
    """Drop terms while that lowers BIC. Without term j, RSS grows by βⱼ² / Gⱼⱼ, where G = (HᵀH)⁻¹."""
    size = len(y)
    terms = list(terms)
    q, r = qr(basis(as_table(terms), x), mode="economic", check_finite=False)
    root = solve_triangular(r, np.eye(len(terms)), check_finite=False)
    inverse = root @ root.T
    beta = root @ (q.T @ y)
    rss = max(np.sum((y - q @ (q.T @ y)) ** 2), EXACT * size)
    while len(terms) > 1:
        losses = beta**2 / np.maximum(np.diag(inverse), 1e-300)
        worst = 1 + int(losses[1:].argmin())
        if losses[worst] >= np.expm1(np.log(size) / size) * rss:
            break
        share = inverse[worst] / inverse[worst, worst]
        rest = np.arange(len(terms)) != worst
        beta = (beta - share * beta[worst])[rest]
        rss = rss + losses[worst]
        inverse = (inverse - np.outer(share, inverse[worst]))[np.ix_(rest, rest)]
        del terms[worst]
    return terms
