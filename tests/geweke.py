"""Geweke's joint-distribution test, over many short independent chains.

Parameters drawn from the prior, with data drawn given them, are a draw from the posterior. So
any number of correct sweeps leaves their joint distribution as it was.
"""

import numpy as np


def assert_unchanged(before, after, limit=4.2):
    """Each is a mapping of (replicates, ...) statistics. Compares the means of rank functions."""
    scores = {}
    for name in before:
        first, last = (
            np.asarray(v[name], float).reshape(len(v[name]), -1) for v in (before, after)
        )
        pooled = np.sort(np.concatenate([first, last]), axis=0)
        for i in range(first.shape[1]):
            a, b = (np.searchsorted(pooled[:, i], v[:, i]) / len(pooled) for v in (first, last))
            for label, change in (("centre", b - a), ("spread", np.abs(b - 0.5) - np.abs(a - 0.5))):
                if change.any():
                    scores[name, i, label] = change.mean() / change.std() * len(change) ** 0.5
        assert np.mean(first != last) > 0.02, f"{name} hardly moved"
    assert not {key: round(z, 1) for key, z in scores.items() if abs(z) > limit}
