"""The error bar of each site of a map, against the exact map.

A seed gives many sites, so each case takes a tenth of the seeds. The best sites have a case of
their own, or the barren ones would hide them. Scores are skewed and the errors lean to the safe
side, so it is coverage that is checked. Tens of runs claim 93% for 1.96 errors, and 99% for three.
"""

from functools import partial

import numpy as np
from site_maps import SYSTEMS, site_z

from verification import Case


def held(system, seeds, reach=1.96, share=1.0, **options):
    z = site_z(system, seeds[: max(2, len(seeds) // 10)], **options)
    return (np.abs(z[:, -round(share * z.shape[1]) :]) <= reach).ravel()


def one_site_z(system, seeds, **options):
    z = site_z(system, seeds, **options)
    return z[np.arange(len(seeds)), np.array(seeds) % z.shape[1]]


def cases():
    for system in SYSTEMS:
        for method in ("martingale", "count"):
            run = partial(held, system, method=method, runs_a_site=40)
            yield Case(f"{system}, {method}, all sites", run, 0.95)
            yield Case(f"{system}, {method}, best fifth", partial(run, share=0.2), 0.93)
            yield Case(f"{system}, {method}, three errors", partial(run, reach=3), 0.99)
    for system in ("segregated ring", "stretches"):
        yield Case(f"{system}, two runs a site", partial(held, system, runs_a_site=2), 0.95)
        yield Case(f"{system}, to 20%", partial(held, system, rel_error=0.2), 0.95)
    run = partial(held, "weighted", runs_a_site=500, max_steps=150)
    yield Case("weighted, with unfinished runs", run, 0.95)
    yield Case("weighted, 2,000 runs a site", partial(one_site_z, "weighted", runs_a_site=2000))
