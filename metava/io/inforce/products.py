"""Products files and behaviour files, read into a catalogue."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from metava._types import FilePath
from metava.errors import InputError, located, warn
from metava.io.config import read_toml
from metava.io.inforce.rules import Rules, read_rules
from metava.io.notes import note
from metava.keys import build
from metava.portfolio import products as shipped
from metava.portfolio.benefits import MONTHLY_ON_THE_ACCOUNT, NEEDS_RATCHET
from metava.portfolio.catalogue import Behaviour, Catalogue, Exercise, Lapse, Product, Withdrawals

Products: TypeAlias = Catalogue | FilePath | None
"""A file of products to add to the built-in ones, or a whole catalogue in their place."""
Assumptions: TypeAlias = Behaviour | FilePath | None
"""A behaviour file, or the text `typical` or `none`."""

TYPICAL, NONE = "typical", "none"


@dataclass(frozen=True)
class _ProductsFile:
    products: dict[str, Product]


@dataclass(frozen=True)
class _Withdrawals(Withdrawals):
    products: dict[str, Withdrawals] = field(default_factory=dict)


@dataclass(frozen=True)
class _Exercises(Exercise):
    products: dict[str, Exercise] = field(default_factory=dict)


@dataclass(frozen=True)
class _Lapses(Lapse):
    products: dict[str, Lapse] = field(default_factory=dict)


@dataclass(frozen=True)
class _BehaviourFile:
    withdrawals: _Withdrawals = field(default_factory=_Withdrawals)
    exercise: _Exercises = field(default_factory=_Exercises)
    lapse: _Lapses = field(default_factory=_Lapses)


def read_catalogue(
    products: Products = None, behaviour: Assumptions = None, rules: Rules = None
) -> Catalogue:
    """The built-in products and the user's, with their holders' behaviour and any rules."""
    catalogue = shipped.PRODUCTS
    if isinstance(products, Catalogue):
        build(_ProductsFile, {"products": products.to_dict()["products"]})  # A file's limits.
        catalogue = products
        _refuse_endless_renewals(catalogue)
    elif products is not None:
        own = read_products(products)
        catalogue = Catalogue({**catalogue, **own})
    if rules is not None:
        catalogue = Catalogue(catalogue, catalogue.behaviour, read_rules(rules, catalogue))
    if behaviour is None:
        return catalogue
    assumed = read_behaviour(behaviour)
    where = "behaviour" if behaviour is assumed else behaviour
    with located(where):
        catalogue = catalogue.with_behaviour(assumed)
    for key, lacks in _idle_assumptions(catalogue):
        warn(f"{where}: {key} does nothing, as that product has {lacks}. Remove it.")
    return catalogue


def _idle_assumptions(catalogue: Catalogue) -> Iterator[tuple[str, str]]:
    """Keys of a product's own tables that do not bear on it, with what it has or lacks."""
    assumed = catalogue.behaviour
    for name, lapse in assumed.products.items():
        if lapse.while_withdrawing != 1 and not catalogue[name].withdraws:
            yield f"lapse.products.{name}.while_withdrawing", "no withdrawals"
    for name, taken in assumed.own_withdrawals.items():
        at, product = f"withdrawals.products.{name}", catalogue.of([name])[0]
        if taken.partial > product.partial:
            yield f"{at}.partial", "withdrawals of its own"
        if taken.start_ages and not product.has_start_ages:
            yield f"{at}.start_ages", "no lifetime benefit"
        if taken.utilisation < product.utilisation:
            yield f"{at}.utilisation", "no lifetime benefit"
    for name in assumed.own_exercise:
        if assumed.exercise_of(name) and not catalogue.of([name]).exercises[0]:
            yield f"exercise.products.{name}", "no waiting_years"


def read_products(path: FilePath) -> Catalogue:
    """The checked products of one file, without the built-in ones."""
    written = read_toml(path)
    with located(path):
        products = build(_ProductsFile, written, path).products
        if not products:
            raise InputError("it has no product. Add [products.NAME.living] or .death.")
        for name, product in products.items():
            if name.upper() in shipped.PRODUCTS and product != shipped.PRODUCTS.get(name):
                raise InputError(
                    f"products.{name} has the name of a built-in product. Give it another, and "
                    "map your in-force file's code to that with --columns."
                )
        catalogue = Catalogue(products)
        _refuse_idle_keys(written["products"])
        _refuse_endless_renewals(catalogue)
    for name, product in products.items():
        for doubt in product.doubts(f"products.{name}"):
            warn(f"{path}: {doubt}")
    note(path, f"Products: {', '.join(products)}.")
    return catalogue


def _refuse_endless_renewals(catalogue: Catalogue) -> None:
    """Only the papers' products renew for 30 years without saying so."""
    for name, product in catalogue.items():
        living, is_own = product.living, product != shipped.PRODUCTS.get(name)
        if is_own and living and living.kind == "accumulation" and living.renews_until_age is None:
            raise InputError(
                f"products.{name}.living renews, and does not say until when. Add "
                'renews_until_age, as in renews_until_age = 90. A single term is kind = "maturity".'
            )


def _refuse_idle_keys(products: dict[str, dict[str, dict[str, Any]]]) -> None:
    """Even with its default value, such a key suggests that another was forgotten."""
    for name, benefits in products.items():
        for which, keys in benefits.items():
            at = f"products.{name}.{which}"
            if "fees_a_year" in keys and keys.get("fee_on") != "base":
                raise InputError(f"{at}.{MONTHLY_ON_THE_ACCOUNT}")
            if keys.get("shares_base") and (others := sorted(keys.keys() - {"shares_base"})):
                raise InputError(f"{at}.{others[0]} does nothing beside shares_base. Remove one.")
            if "ratchets_a_year" in keys and not keys.get("ratchet"):
                raise InputError(f"{at}.ratchets_a_year {NEEDS_RATCHET}")
            if "on_withdrawal" in keys and keys.get("kind") == "withdrawal":
                raise InputError(f"{at}.on_withdrawal is not for the kind 'withdrawal'. Remove it.")


def read_behaviour(source: Behaviour | FilePath) -> Behaviour:
    """The checked assumptions of a file, or the shipped ones."""
    if isinstance(source, Behaviour):
        build(Behaviour, asdict(source))  # A file's limits.
        return source
    if source == NONE:
        return Behaviour()
    path = Path(shipped.__file__).with_name("typical.toml") if source == TYPICAL else source
    if isinstance(path, str) and path.isalpha() and not Path(path).exists():
        raise InputError(f"{path}: there is no such file. Give a file, {TYPICAL} or {NONE}.")
    written = read_toml(path, if_empty=f"For no lapses, give {NONE}.")
    with located(source):
        file = build(_BehaviourFile, written, path)
        taken, lapse, exercise = map(dict, map(vars, (file.withdrawals, file.lapse, file.exercise)))
        behaviour = Behaviour(
            own_withdrawals=taken.pop("products"),
            products=lapse.pop("products"),
            own_exercise=exercise.pop("products"),
            **taken,
            lapse=Lapse(**lapse) if written.get("lapse", {}).keys() & lapse else None,
            exercise=Exercise(**exercise)
            if written.get("exercise", {}).keys() & exercise
            else None,
        )
    for at, one in behaviour.tables.items():
        if isinstance(one, Exercise) and one.rates[-1] < one.rates[0]:
            warn(
                f"{source}: {at}.rates fall, so fewer exercise the more the annuity is worth. "
                "Check that moneyness is its worth over the account, and not the reverse."
            )
        if isinstance(one, Withdrawals) and 1e-9 < (rest := 1 - sum(one.start_shares)) < 0.011:
            warn(
                f"{source}: {at}.start_shares leave {rest:.1%} who never start, and so all who "
                "are past the last age. If that is only rounding, make them add up to 1."
            )
        if not isinstance(one, Lapse):
            continue
        if one.rates[-1] >= 0.5:
            warn(
                f"{source}: {at}.rates ends in {one.rates[-1]:g}, so that {one.rates[-1]:.0%} "
                "lapse in every later year. Rates are fractions: write 1% as 0.01."
            )
        if one.multipliers and one.multipliers[-1] > one.multipliers[0]:
            warn(
                f"{source}: {at}.multipliers rise, so more lapse the more the guarantee is worth. "
                "Check that moneyness is the base over the account, and not the reverse."
            )
    note(source, f"Utilisation: {behaviour.utilisation:g}. {' '.join(_holders(behaviour))}")
    return behaviour


def _holders(behaviour: Behaviour) -> Iterator[str]:
    """A sentence for each kind of assumption, with the products that have it."""
    for what, table, key in [
        ("Lapse rates", "lapse", "rates"),
        ("Start ages", "withdrawals", "start_ages"),
        ("Partial withdrawals", "withdrawals", "partial"),
        ("Exercise rates", "exercise", "rates"),
    ]:
        own, shared = behaviour.by_product[table], behaviour.tables.get(table)
        having = [name for name in own if getattr(own[name], key)]
        having += ["every other product" if own else "every product"] * bool(
            getattr(shared, key, 0)
        )
        yield f"{what}: {', '.join(having) or 'none'}."
