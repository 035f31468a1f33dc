"""Choose which counts to show, so that no small count can be worked out from the rest.

Counts are tied by sums. Start with all of them hidden: the tables that a reader cannot tell from
the true one form the null space of the sums. Showing a count takes one direction out of that space.
A count is shown only if every small count can still move afterwards.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from stagesurv.arrays import Floats

# A total and its parts.
Sum = tuple[str, Sequence[str]]
ZERO = 1e-9


def releasable(
    values: Mapping[str, int], sums: Sequence[Sum], wanted: Sequence[str], least: int
) -> set[str]:
    """Those of `wanted` that may be shown. An earlier one goes before a later one.

    Every count from 1 to `least` - 1 is protected, wanted or not. Zeros are taken as known.
    """
    names = [name for name, value in values.items() if value]
    index = {name: k for k, name in enumerate(names)}
    size = np.array([values[name] for name in names])
    terms = [
        (row, index[name], sign)
        for row, (total, parts) in enumerate(sums)
        for name, sign in ((total, -1), *((part, 1) for part in parts))
        if name in index
    ]
    rows, columns, signs = np.array(terms, dtype=int).reshape(-1, 3).T
    matrix = coo_matrix((signs, (rows, columns)), (len(sums), len(names)), dtype=float).tocsc()
    _, component = connected_components(abs(matrix).T @ abs(matrix))
    secrets = [[int(k)] for k in np.flatnonzero(size < least)]
    for _, parts in sums:
        small = [index[part] for part in parts if 0 < values[part] < least]
        # Their sum is itself a small count, or else it shows that each of them is 1.
        if len(small) > 1 and size[small].sum() < max(least, len(small) + 1):
            secrets.append(small)
    shown = set(wanted)
    for label in {component[secret[0]] for secret in secrets}:
        members = np.flatnonzero(component == label)
        place = {int(k): position for position, k in enumerate(members)}
        own = matrix[:, members]
        eigenvalues, vectors = np.linalg.eigh((own.T @ own).toarray())
        freedom = vectors[:, eigenvalues < 1e-8]
        guarded = [freedom[[place[k] for k in s]].sum(axis=0) for s in secrets if s[0] in place]
        asked = [name for name in dict.fromkeys(wanted) if index.get(name) in place]
        moves = freedom[[place[index[name]] for name in asked]]
        shown -= {asked[k] for k in _refused(moves, np.array(guarded))}
    return shown


def _refused(moves: Floats, guarded: Floats) -> list[int]:
    """Each row says how a count moves along the directions that are still free."""
    refused, fixed, taken = [], np.empty((moves.shape[1],) * 2), 0
    for position, move in enumerate(moves):
        left = move - (fixed[:taken] @ move) @ fixed[:taken]
        if left @ left < ZERO:
            continue
        direction = left / np.linalg.norm(left)
        after = guarded - np.outer(guarded @ direction, direction)
        if ((after**2).sum(axis=1) < ZERO).any():
            refused.append(position)
        else:
            guarded, fixed[taken], taken = after, direction, taken + 1
    return refused
