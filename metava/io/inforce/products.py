"""Products files and behaviour files, read into a catalogue."""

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
from metava.portfolio.behaviour import Utilisation
from metava.portfolio.benefits import MONTHLY_ON_THE_ACCOUNT
from metava.portfolio.catalogue import Behaviour, Catalogue, Lapse, Product

Products: TypeAlias = Catalogue | FilePath | None
"""A file of products to add to the built-in ones, or a whole catalogue in their place."""
Assumptions: TypeAlias = Behaviour | FilePath | None
"""A behaviour file, or the text `typical` or `none`."""

TYPICAL, NONE = "typical", "none"


@dataclass(frozen=True)
class _ProductsFile:
    products: dict[str, Product]


@dataclass(frozen=True)
class _Withdrawals:
    utilisation: Utilisation = 1.0


@dataclass(frozen=True)
class _Lapses(Lapse):
    products: dict[str, Lapse] = field(default_factory=dict)


@dataclass(frozen=True)
class _BehaviourFile:
    withdrawals: _Withdrawals = _Withdrawals()
    lapse: _Lapses = field(default_factory=_Lapses)


def read_catalogue(
    products: Products = None, behaviour: Assumptions = None, rules: Rules = None
) -> Catalogue:
    """The built-in products and the user's, with their holders' behaviour and any rules."""
    catalogue = shipped.PRODUCTS
    if isinstance(products, Catalogue):
        build(_ProductsFile, {"products": products.to_dict()["products"]})  # A file's limits.
        catalogue = products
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
    for name, lapse in assumed.products.items():
        if lapse.while_withdrawing != 1 and not catalogue[name].withdraws:
            warn(
                f"{where}: lapse.products.{name}.while_withdrawing does nothing, "
                "as that product has no withdrawals. Remove it."
            )
    return catalogue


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
    for name, product in products.items():
        for doubt in product.doubts(f"products.{name}"):
            warn(f"{path}: {doubt}")
    note(path, f"Products: {', '.join(products)}.")
    return catalogue


def _refuse_idle_keys(products: dict[str, dict[str, dict[str, Any]]]) -> None:
    """Even with its default value, such a key suggests that another was forgotten."""
    for name, benefits in products.items():
        for which, keys in benefits.items():
            at = f"products.{name}.{which}"
            if "fees_a_year" in keys and keys.get("fee_on") != "base":
                raise InputError(f"{at}.{MONTHLY_ON_THE_ACCOUNT}")
            if keys.get("shares_base") and (others := sorted(keys.keys() - {"shares_base"})):
                raise InputError(f"{at}.{others[0]} does nothing beside shares_base. Remove one.")
            if "on_withdrawal" in keys and keys.get("kind", "lifetime") != "lifetime":
                raise InputError(f"{at}.on_withdrawal is only for the kind 'lifetime'. Remove it.")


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
        keys = dict(vars(file.lapse))
        own, lapse = keys.pop("products"), Lapse(**keys)
        given = written.get("lapse", {}).keys() & keys
        behaviour = Behaviour(file.withdrawals.utilisation, lapse if given else None, own)
    for at, one in behaviour.tables.items():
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
    lapsing = [*["every product"] * bool(behaviour.lapse), *own]
    note(
        source,
        f"Utilisation: {behaviour.utilisation:g}. Lapse rates: {', '.join(lapsing) or 'none'}.",
    )
    return behaviour
