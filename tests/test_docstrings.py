"""Every public function and class explains each parameter and attribute, in NumPy's style."""

import dataclasses
import inspect
import re
from functools import cached_property

import pytest

import hpcoop

MODULES = [hpcoop, hpcoop.landscapes, hpcoop.games, hpcoop.theory, hpcoop.analysis]
PUBLIC = {
    name: getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}
CLASSES = {name: each for name, each in PUBLIC.items() if inspect.isclass(each)}
BUILT_BY_USERS = {"Model", "Matrix", "Constant"}  # the other classes are only ever returned
# These fields are for hpcoop's own use. The reference leaves them out, so they are not public.
INTERNAL_FIELDS = {"FixationResult": {"unfinished_error", "lasting_share"}}


def members(cls, kinds):
    found = inspect.getmembers(cls, kinds)
    return {name: member for name, member in found if not name.startswith("_")}


CALLED = {
    name: each for name, each in PUBLIC.items() if name not in CLASSES.keys() - BUILT_BY_USERS
}
CALLED |= {
    f"{name}.{method_name}": method
    for name, cls in CLASSES.items()
    for method_name, method in members(cls, inspect.isroutine).items()
    if not isinstance(method, cached_property)
}


def explained(documented, section):
    """The names in a section of a docstring that have a description under them."""
    text = inspect.getdoc(documented) or ""
    body = re.search(rf"(?ms)^{section}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", text)
    entries = re.findall(r"(?m)^(\S.*)\n    \S", body[1]) if body else []
    return {name.strip("* ") for entry in entries for name in entry.split(" : ")[0].split(",")}


def faults(function):
    signature = inspect.signature(function)
    parameters, described = set(signature.parameters) - {"self"}, explained(function, "Parameters")
    found = [f"{name} is not explained" for name in sorted(parameters - described)]
    found += [f"{name} is no parameter" for name in sorted(described - parameters)]
    returns = signature.return_annotation is not None and not inspect.isclass(function)
    if returns and not explained(function, "Returns"):
        found.append("the result is not explained")
    return found


@pytest.mark.parametrize("name", CALLED)
def test_each_parameter_and_result_is_explained(name):
    assert faults(CALLED[name]) == []


@pytest.mark.parametrize("name", CLASSES)
def test_each_attribute_is_explained(name):
    cls = CLASSES[name]
    described = explained(cls, "Parameters" if name in BUILT_BY_USERS else "Attributes")
    assert described
    if dataclasses.is_dataclass(cls):
        fields = {field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")}
        assert described == fields - INTERNAL_FIELDS.get(name, set())
    properties = members(cls, lambda member: isinstance(member, property | cached_property))
    assert [key for key, member in properties.items() if not member.__doc__] == []


def test_a_bare_missing_or_outdated_entry_is_a_fault():
    def function(good, bare, missing) -> float:
        """A summary that mentions missing.

        Parameters
        ----------
        bare : int
        good, gone : int
            A description.
        """

    assert faults(function) == [
        "bare is not explained",
        "missing is not explained",
        "gone is no parameter",
        "the result is not explained",
    ]
