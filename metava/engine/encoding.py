"""A contract table as the kernels read it, under its catalogue's rules."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from metava.engine.compiler import shortcuts
from metava.engine.compiler.rule_set import RuleSet, rule_set
from metava.engine.contract import terms
from metava.engine.contract.starts import luck_of
from metava.engine.contract.terms import Contracts, age_in_month
from metava.engine.simulation import Simulation
from metava.errors import InputError
from metava.lanes.divisors import divides_by_zero

_BLOCK = 256  # Contracts whose steps are checked at once.


def encode(table: pd.DataFrame, simulation: Simulation) -> Contracts:
    """With the terms of a user's rules, and only the shortcuts that the rules allow."""
    catalogue, funds = simulation.catalogue, len(simulation.market.fund_map)
    rules = rule_set(catalogue.rules)
    if not (classic := shortcuts.allows_classic(rules)) and simulation.conventions != "standard":
        raise InputError(f"These rules are not those of the {simulation.conventions} conventions.")
    contracts = terms.encode(table, catalogue, simulation.convention, funds, classic)
    if (mixed := contracts.terms["start_age"] == terms.MIXED).any():
        contracts.terms["luck"][mixed] = luck_of(table["recordID"][mixed], simulation.seed)
    own = _own_terms(table, rules)
    lifetime = contracts.terms["lifetime"]
    for case in np.unique(own["case"][lifetime]):
        allowed = shortcuts.allows_annuity(rules, int(case))
        own["becomes_annuity"] |= lifetime & (own["case"] == case) & allowed
    for rule in rules.own:  # The proof takes no term to be negative.
        for name, _ in rule.terms:
            own["becomes_annuity"] &= own[f"own_{name}"] >= 0
    return contracts._replace(own=own)


def refuse_zero_divisors(table: pd.DataFrame, contracts: Contracts) -> None:
    """Refuse a contract on which a user's rule would divide by 0, as Python would."""
    rules = RuleSet.of(contracts.own)
    for guard, rule in zip(rules.guards, rules.own, strict=True):
        divides = any(node[0] in ("/", "%") for node in rule.graph.nodes)
        rows = np.flatnonzero(contracts.own[guard] & divides)
        for block in np.array_split(rows, 1 + len(rows) // _BLOCK):
            terms, own = contracts.terms[block, None], contracts.own[block, None]
            end, given = terms["last_step"], rule.graph.reads("terms")
            steps = np.arange(1, end.max(initial=0) + 1)
            month, last = terms["steps_run"] + steps, (steps == end) & ~terms["for_life"]
            age = age_in_month(terms["age_at_issue"], terms["leap_birthday"], month)
            step = SimpleNamespace(month=month, anniversary=month % 12 == 0, age=age, last=last)
            theirs = {name: own[f"own_{name}"] for name in given}
            faults = divides_by_zero(rule.graph, SimpleNamespace(**theirs), step) & (steps <= end)
            for row, place in np.argwhere(faults)[:1]:
                values = "".join(f", {name} is {theirs[name][row, 0]:g}" for name in given)
                raise InputError(
                    f"The rule {rule.name} divides by 0 for recordID "
                    f"{table['recordID'].iloc[block[row]]}: step.month is {month[row, place]}"
                    f"{values}. Correct the term, or have the rule test for 0 with an if."
                )


def _own_terms(table: pd.DataFrame, rules: RuleSet) -> np.ndarray:
    own, products = np.zeros(len(table), rules.dtype), table["productType"]
    cases = [rules.cases.index(rules.applying_to(name)) for name in products.cat.categories]
    own["case"] = np.take(cases, products.cat.codes)
    for guard, rule in zip(rules.guards, rules.own, strict=True):
        own[guard] = rows = products.isin(rule.products).to_numpy()
        own["own_premium"] = table.get("premium", 0)
        for name, given in rule.amounts(table):
            own[f"own_{name}"] = np.where(rows, given, own[f"own_{name}"])
    return own
