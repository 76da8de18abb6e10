"""Slow, obvious twins of the samplers' inner loops."""

import numpy as np


def squared_distances(points, centres):
    return ((points[:, None] - centres) ** 2).sum(axis=2)


def tfcm_iteration(points, centres, held, offers):
    """The centres that each point then holds, the moved centres, and the objective."""
    distances = squared_distances(points, centres) + 1e-6
    memberships, kept = np.zeros_like(distances), []
    for point, row in enumerate(distances):
        seen = list(held[point])
        for offer in offers[point]:
            line = [*range(offer, len(centres)), *range(offer)]
            seen += [centre for centre in line if centre not in seen][:1]
        nearest = sorted(seen, key=lambda centre: row[centre])[: held.shape[1]]
        memberships[point, nearest] = (1 / row[nearest]) / (1 / row[nearest]).sum()
        kept.append(nearest)
    weights = memberships**2
    return kept, weights.T @ points / weights.sum(axis=0)[:, None], (weights * distances).sum()


def clhs_objective(numbers, codes, rows):
    """For numbers without ties."""
    total = np.abs(_stratum_counts(numbers, rows) - 1).sum()
    for column in codes.T:
        total += sum(abs((column[rows] == c).mean() - (column == c).mean()) for c in set(column))
    return total + np.abs(np.corrcoef(numbers[rows].T) - np.corrcoef(numbers.T)).sum()


def clhs_anneal(numbers, codes, order, size, swaps):
    for place, outside, allowance in zip(*swaps, strict=True):
        rows = order[:size]
        if place < 0:
            counts, strata = _stratum_counts(numbers, rows), _strata(numbers, size)
            place = np.argmax([sum(map(lambda c, s: c[s], counts, strata[row])) for row in rows])
        trial = order.copy()
        trial[[place, outside]] = order[[outside, place]]
        rise = clhs_objective(numbers, codes, trial[:size]) - clhs_objective(numbers, codes, rows)
        if rise <= allowance:
            order = trial
    return order


def _strata(numbers, size):
    """For a count of contracts that is a multiple of `size`."""
    return numbers.argsort(axis=0).argsort(axis=0) // (len(numbers) // size)


def _stratum_counts(numbers, rows):
    strata = _strata(numbers, len(rows))[rows]
    return np.array([np.bincount(column, minlength=len(rows)) for column in strata.T])
