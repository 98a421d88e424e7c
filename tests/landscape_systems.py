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


def overrated_comb(joints=100):
    """A ring with two dead ends at each site. A clump has no advantage, but is guessed to."""
    links, ring = np.zeros((3 * joints, 3 * joints)), np.arange(joints)
    links[ring, (ring + 1) % joints] = links[ring, ring + joints] = links[
        ring, ring + 2 * joints
    ] = 1
    game = games.Matrix([[1.6, 1.3], [1.6, 1]])
    return hpcoop.Model(links + links.T, game=game, w=1, rule="birth-death", payoffs="averaged")


def stretches(sites, lengths, **options):
    """Rich stretches of a ring, evenly spaced."""
    place = np.arange(sites) * len(lengths)
    rich = place % sites < len(lengths) * np.array(lengths)[place // sites]
    return patchy(hpcoop.cycle(sites), rich, **options)
