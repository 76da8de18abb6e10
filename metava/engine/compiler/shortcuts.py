"""Which shortcuts the rules allow. Each is proved from their graphs, or else not taken."""

from collections.abc import Mapping
from functools import cache
from itertools import product
from typing import Any

from metava.engine.compiler.kinds import CLASSIC, MODERN, NOTHING_DUE
from metava.engine.compiler.rule_set import RuleSet
from metava.engine.contract.rules import SIGNS, State
from metava.portfolio.catalogue import Living

_SHARP = {"blended": False, "by_path": False}


@cache
def allows_classic(rules: RuleSet) -> bool:
    """Whether contracts of the papers' kind may take the sweep that is made for them.

    It takes their charges to be a share of the account, skips the months in which it sees no other
    effect, and lets spare lanes run on with nothing.
    """
    classic = CLASSIC | _SHARP | rules.guards_in(0)

    def charges(policy: Any, terms: Any, step: Any) -> Mapping[str, Any]:
        charge = step.charge_rate * (policy.scale * policy.unit)
        return {"pv_risk_charge": step.living_weight * charge}

    def idles(policy: Any, terms: Any, step: Any) -> Mapping[str, Any]:
        kept = {name: getattr(policy, name) for name in State._fields}
        return kept | {"pv_living_benefit": 0.0}

    empty = dict.fromkeys(["scale", "base", "balance"], 0.0)
    return (
        rules.outcome(classic, charges)
        and not rules.moves_money(classic | NOTHING_DUE)
        and rules.outcome(classic | NOTHING_DUE | {"moves_money": False}, idles)
        and rules.outcome(classic | {"death_benefit": False}, lambda *_: {"pv_death_benefit": 0.0})
        and rules.outcome(classic | empty, lambda *_: empty | dict.fromkeys(SIGNS, 0.0))
    )


@cache
def allows_annuity(rules: RuleSet, case: int) -> bool:
    """Whether, in one of the rules' `cases`, an empty account only pays its withdrawals.

    That is what `empty_account.py` assumes, for each kind of death benefit that has ended by then.
    """
    empty = MODERN | _SHARP | rules.guards_in(case)
    empty |= {"lifetime": True, "living": Living.LIFETIME, "waiting": 0.0, "lapse_segments": 0}
    empty |= dict.fromkeys(["renews", "defers", "partial", "annuitises"], False)
    empty |= {"scale": 0.0, "funded": 0.0}
    ended = [{"death_benefit": False}, {"ends_when_empty": True}]
    deaths: list[Any] = [*ended, {"own_death_base": True, "death_base": 0.0}]

    def annuity(policy: Any, terms: Any, step: Any) -> Mapping[str, Any]:
        names = "scale", "funded", "persistency", "amount", "waiting", "empty_share"
        kept = {name: getattr(policy, name) for name in names}
        due = terms.instalment * policy.amount * policy.empty_share
        paid = step.living_weight * policy.persistency * due
        parts = dict.fromkeys(SIGNS, 0.0) | {"pv_living_benefit": paid * step.withdraws}
        return kept | parts | ({"death_base": 0.0} if isinstance(policy.death_base, float) else {})

    cases = product(deaths, (False, True))
    return all(rules.outcome(empty | death | {"withdraws": due}, annuity) for death, due in cases)
