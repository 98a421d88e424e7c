"""Nothing that was written for particular rules takes on a rule that is added later."""

import math

import pytest

import hpcoop
from hpcoop import engines
from hpcoop.model.invasion import invasion_of
from hpcoop.model.parameters import PARAMETERS
from hpcoop.theory import arc_chain


@pytest.mark.parametrize(("rule", "is_known"), [("pairwise", True), ("new", False)])
def test_tuned_engines_and_the_chain_of_arcs_know_their_rules(rule, is_known, monkeypatch):
    monkeypatch.setitem(PARAMETERS, "rule", PARAMETERS["rule"]._replace(check=lambda _, word: word))
    model = hpcoop.Model("cycle:12", rule=rule)
    invasion = invasion_of(model)
    every = [engine(model, invasion) for engine in engines.RUN_ENGINES]
    every += [engine(model) for engine in engines.SERIES_ENGINES]
    assert {engine.is_supported() for engine in every if engine.name != "plain"} == {is_known}
    assert math.isfinite(arc_chain.seconds(model, invasion)) == is_known
    if not is_known:
        with pytest.raises(ValueError, match="rule is 'new'"):
            hpcoop.critical_ratio("cycle:12", rule=rule)
