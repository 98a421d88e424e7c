"""How long both types coexist. docs/lifetimes-methods.md explains the method.

A simulated answer takes three stages. The ``survey`` waits for populations to settle into
metastable ``states``. The ``pilot`` finds how to split walkers along the ``routes`` out of each.
Independent ensembles then measure the rates of leaving, from which ``estimate`` gets the lifetime.
"""
