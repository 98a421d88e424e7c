"""Maps with exact answers whose scores are skewed, and how often their error bars hold."""

import warnings

import numpy as np
from landscape_systems import stretches
from systems import rough, segregated, star, weighted_graph

import hpcoop

# A model and its target. The stretches have barren sites, and an island that only looks safe.
SYSTEMS = {
    "segregated ring": lambda: (segregated("cycle:200", 0.1), 40),
    "rough ring": lambda: (rough(hpcoop.cycle(200), 0.2), 50),
    "stretches": lambda: (stretches(300, [4, 15, 60]), 30),
    "star": lambda: (rough(star(12), 0.05), None),
    "weighted": lambda: (rough(weighted_graph(12, 1), 0.2), None),
    "hopeless": lambda: (hpcoop.Model("cycle:60", b=0, w=0.5), None),
}


def site_z(system, seeds, method="martingale", runs_a_site=None, **options):
    """z-scores with a row for each seed, and the sites from the most barren to the best."""
    model, target = SYSTEMS[system]()
    truth = hpcoop.fixation_map(model, "exact", target=target).rho
    runs = runs_a_site and runs_a_site * model.graph.size
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        maps = [
            hpcoop.fixation_map(model, method, runs, target=target, seed=s, threads=1, **options)
            for s in seeds
        ]
    return np.array([(each.rho - truth) / each.stderr for each in maps])[:, np.argsort(truth)]
