"""Exact chains, the paper's formulas and weak selection."""
