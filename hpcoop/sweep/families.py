"""The [[landscape]] entries of a job. Each makes a family of landscapes on each of its graphs.

A random landscape's seed comes from the job's seed, the entry's content and the landscape's
number in its family. Neither the order of entries nor a larger ``count`` changes it.
"""

import hashlib
import json
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.space import landscapes, readers
from hpcoop.space.graphs import Graph
from hpcoop.sweep.keys import MAX_POINTS, check_keys, listed, word

MAX_NAME = 200
UNIFORM = "uniform"
FILE = "file"

_PARAMETERS = {
    UNIFORM: (),
    "segregated": (),
    "checkerboard": (),
    "stripes": ("width", "along"),
    "blocks": ("width",),
    "swaps": ("swaps",),
    "random": (),
    "correlated": ("length",),
    "gradient": ("along",),
    FILE: ("path",),
}
_RANDOM = ("swaps", "random", "correlated")
_REQUIRED = {
    "blocks": "width = 5",
    "swaps": "swaps = [10, 100]",
    "correlated": "length = 3",
    FILE: 'path = "map.csv"',
}


@dataclass
class Family:
    name: str
    kind: str
    parameters: dict[str, Any]
    graphs: list[Any]  # as written; empty for all of the job's
    count: int = 1

    def member_name(self, member: int) -> str:
        return self.name if self.count == 1 else f"{self.name}-{member}"

    def member_seed(self, job_seed: int, member: int) -> int:
        if self.kind not in _RANDOM:
            return -1
        content = json.dumps(
            [job_seed, self.name, self.kind, self.parameters, member], sort_keys=True
        )
        return int.from_bytes(hashlib.sha256(content.encode()).digest()[:8], "little") >> 1

    def generate(self, graph: Graph, seed: int) -> NDArray[np.float64]:
        seeded = {"seed": seed} if self.kind in _RANDOM else {}
        return getattr(landscapes, self.kind)(graph, **self.parameters, **seeded)


def families(entries: list[dict[str, Any]]) -> list[Family]:
    """Check the entries. One that is repeated adds to the count of the first, if it is random."""
    found: dict[str, Family] = {}
    for number, entry in enumerate(entries, 1):
        try:
            family = _family(entry)
        except InputError as error:
            raise InputError(f"{error} (in [[landscape]] number {number})") from None
        first = found.setdefault(
            repr((family.name, family.kind, family.parameters, family.graphs)), family
        )
        if first is not family and family.kind in _RANDOM:
            first.count += family.count
    return list(found.values())


def _family(entry: dict[str, Any]) -> Family:
    common = ("kind", "name", "graph", "count")
    if "kind" not in entry:
        every = [*common, *(key for keys in _PARAMETERS.values() for key in keys)]
        check_keys(entry, [*dict.fromkeys(every), *readers.LANDSCAPE_OPTIONS], "in [[landscape]]")
        raise InputError(f"kind is missing: use one of {', '.join(_PARAMETERS)}")
    kind = checks.choice("kind", word(entry["kind"]), _PARAMETERS)
    options = tuple(readers.LANDSCAPE_OPTIONS) if kind == FILE else ()
    check_keys(entry, (*common, *_PARAMETERS[kind], *options), f"for kind = {kind!r}")
    if kind in _REQUIRED and _PARAMETERS[kind][0] not in entry:
        raise InputError(
            f"kind = {kind!r} needs {_PARAMETERS[kind][0]}: add, say, {_REQUIRED[kind]}"
        )
    count = checks.whole("count", entry.get("count", 1), 1, MAX_POINTS)
    if count > 1 and kind not in _RANDOM:
        raise InputError(f"count is {count}, but there is one {kind} landscape: remove count")
    parameters = {key: _parameter(key, entry[key]) for key in sorted(entry) if key not in common}
    name = _checked_name(entry["name"]) if "name" in entry else _default_name(kind, parameters)
    if name == UNIFORM and kind != UNIFORM:
        raise InputError(f"name is {UNIFORM!r}, which stands for the baseline: give another name")
    graphs = listed("graph", entry["graph"]) if "graph" in entry else []
    return Family(name, kind, parameters, graphs, count)


def _parameter(key: str, value: Any) -> Any:
    """The value in one spelling, so that names and seeds do not depend on how it was written."""
    if key == "swaps":
        return landscapes.swap_range(value)
    if key == "width":
        return checks.whole(key, value, 1, checks.MAX_SITES)
    if key == "length":
        return checks.number(key, value, 0)
    if key == "path":
        if not isinstance(value, str) or not value.strip() or "\0" in value:
            raise InputError(f"path is {value!r}: give the name of a file, in quotes")
        return value.strip().replace("\\", "/")
    return word(value) if key == "along" else value


def _checked_name(name: Any) -> str:
    if not isinstance(name, str) or not 0 < len(name.strip()) <= MAX_NAME or "\0" in name:
        raise InputError(
            f"name is {name!r:.300}: give 1 to {MAX_NAME} characters of text, in quotes"
        )
    return name.strip()


def _default_name(kind: str, parameters: dict[str, Any]) -> str:
    if kind == FILE:
        return PurePath(parameters["path"]).stem
    if kind == "swaps":
        low, high = span = parameters["swaps"]
        classes = {ends: name for name, ends in landscapes.SWAP_CLASSES.items()}
        return classes.get(span, f"swaps-{low}" if low == high else f"swaps-{low}to{high}")
    sizes = [f"{parameters[key]:.12g}" for key in ("width", "length") if key in parameters]
    direction = ["columns"] if parameters.get("along") == "columns" else []
    return "-".join([kind, *sizes, *direction])
