"""Nested dataclasses as named arrays, which is what journals and checkpoints hold."""

import dataclasses
from functools import cache
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from hpcoop.tasks.work import Arrays

_Saved = TypeVar("_Saved")
_hints = cache(get_type_hints)


def saved(value: Any, name: str) -> dict[str, NDArray[Any]]:
    """A copy of a ``value`` made of dataclasses, lists, arrays and numbers, under this ``name``."""
    if isinstance(value, list):
        parts = {"length": len(value)} | {str(place): each for place, each in enumerate(value)}
    elif dataclasses.is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    else:
        return {name: np.array(value, ndmin=1)}
    return {
        key: array
        for part, each in parts.items()
        for key, array in saved(each, f"{name}.{part}").items()
    }


def restored(kind: type[_Saved], arrays: Arrays, name: str) -> _Saved:
    """The value of this ``kind`` that ``saved`` put into the ``arrays`` under that ``name``."""
    found: Any
    if get_origin(kind) is list:
        length = arrays[f"{name}.length"].item()
        found = [restored(get_args(kind)[0], arrays, f"{name}.{place}") for place in range(length)]
    elif dataclasses.is_dataclass(kind):
        hints = _hints(kind).items()
        found = kind(**{part: restored(hint, arrays, f"{name}.{part}") for part, hint in hints})
    elif kind in (bool, int, float):
        found = arrays[name].item()
    else:
        found = np.array(arrays[name], order="C")
    return found
