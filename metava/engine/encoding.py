"""A contract table as the kernels read it, under its catalogue's rules."""

import numpy as np
import pandas as pd

from metava.engine.compiler import shortcuts
from metava.engine.compiler.rule_set import RuleSet, rule_set
from metava.engine.contract import terms
from metava.engine.contract.terms import Contracts
from metava.engine.simulation import Simulation
from metava.errors import InputError


def encode(table: pd.DataFrame, simulation: Simulation) -> Contracts:
    """With the terms of a user's rules, and only the shortcuts that the rules allow."""
    catalogue, funds = simulation.catalogue, len(simulation.market.fund_map)
    rules = rule_set(catalogue.rules)
    if not (classic := shortcuts.allows_classic(rules)) and simulation.conventions != "standard":
        raise InputError(f"These rules are not those of the {simulation.conventions} conventions.")
    contracts = terms.encode(table, catalogue, simulation.convention, funds, classic)
    own = _own_terms(table, rules)
    if (lifetime := contracts.terms["lifetime"]).any():
        applying = np.array([own[guard] for guard in rules.guards], bool).reshape(-1, len(own)).T
        for case in np.unique(applying[lifetime], axis=0):
            allowed = shortcuts.allows_annuity(rules, tuple(case.tolist()))
            own["drains"] |= lifetime & (applying == case).all(axis=1) & allowed
        for rule in rules.own:  # The proof takes no term to be negative.
            for name, _ in rule.terms:
                own["drains"] &= own[f"own_{name}"] >= 0
    return contracts._replace(own=own)


def _own_terms(table: pd.DataFrame, rules: RuleSet) -> np.ndarray:
    own = np.zeros(len(table), rules.dtype)
    for guard, rule in zip(rules.guards, rules.own, strict=True):
        own[guard] = rows = table["productType"].isin(rule.products).to_numpy()
        own["own_premium"] = table.get("premium", 0)
        for name, start in rule.terms + rule.state:
            default = table.get(start, 0) if isinstance(start, str) else start
            given = table[name].fillna(default) if name in table else default
            own[f"own_{name}"] = np.where(rows, given, own[f"own_{name}"])
    return own
