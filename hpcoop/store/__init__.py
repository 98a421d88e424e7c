"""Result files and their journals. docs/file-format.md describes both formats."""

from typing import Any


def __getattr__(name: str) -> Any:
    # On first use, so that a worker can keep a journal without pandas or h5py.
    if name in ("load", "Results"):
        from hpcoop.store import results

        return getattr(results, name)
    raise AttributeError(f"module 'hpcoop.store' has no attribute {name!r}")
