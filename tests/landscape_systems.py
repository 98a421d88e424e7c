"""Maps on which a lineage that looks safe can still be lost."""

import numpy as np

import hpcoop
from hpcoop import games


def patchy(graph, rich, inside=1.2, outside=0.8, **options):
    """Constant selection that favours the mutant on the ``rich`` sites alone."""
    game, sigma = games.Constant((inside + outside) / 2), (inside - outside) / 2
    return hpcoop.Model(graph, np.where(rich, 1.0, -1.0).ravel(), sigma=sigma, game=game, **options)


def islands(side, radii, **options):
    """Rich discs along the diagonal of a torus."""
    rows, columns = np.indices((side, side))
    centres = (np.arange(len(radii)) + 0.5) * side / len(radii)
    discs = [np.hypot(rows - at, columns - at) <= r for at, r in zip(centres, radii, strict=True)]
    return patchy(hpcoop.torus(side, side), np.any(discs, axis=0), **options)


def stretches(sites, lengths, **options):
    """Rich stretches of a ring, evenly spaced."""
    place = np.arange(sites) * len(lengths)
    rich = place % sites < len(lengths) * np.array(lengths)[place // sites]
    return patchy(hpcoop.cycle(sites), rich, **options)
