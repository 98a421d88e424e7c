"""Games beyond the three that have a name: "donation", "ff" and "pf"."""

from hpcoop.model.games import Constant, Matrix

__all__ = ["Constant", "Matrix"]
