"""The metamodels by name. A model's module is imported only when the model is made."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any

from metava.compute.plugins import load
from metava.errors import InputError, suggest
from metava.models.options import with_options

if TYPE_CHECKING:
    from metava.market import Market
    from metava.models.base import Metamodel
    from metava.portfolio.catalogue import Catalogue


def find_class(path: str) -> Any:
    """The class `module:name` of this package."""
    module, name = path.split(":")
    return getattr(import_module(f"metava.models.{module}"), name)


def _model(path: str, **fixed: Any) -> Callable[..., Metamodel]:
    def make(*, market: Market | None = None, seed: int = 0, **options: Any) -> Metamodel:
        return with_options(find_class(path)(**fixed, market=market, seed=seed), options, fixed)

    return make


def _regression(path: str, **fixed: Any) -> Callable[..., Metamodel]:
    def make(*, market: Market | None = None, seed: int = 0, **options: Any) -> Metamodel:
        regressor = with_options(find_class(path)(**fixed), options, fixed)
        return find_class(_REGRESSION)(regressor, market=market, seed=seed)

    return make


_BASE, _REGRESSION = "base:Metamodel", "regressors.metamodel:RegressionModel"
MODELS: dict[str, Callable[..., Metamodel]] = {
    "auto": _model("structural.model:StructuralModel"),
    "structural": _model("structural.model:StructuralModel"),
    "unit-gp": _model("unit_gp.model:UnitGP"),
    "linear": _regression("regressors.linear:LeastSquares"),
    "interactions": _regression("regressors.interactions:InteractionLasso"),
    "kriging": _regression("regressors.kriging:Kriging"),
    "universal-kriging": _regression("regressors.kriging:Kriging", trend="linear"),
    "gb2": _regression("regressors.gb2:GB2Regression"),
    "boosting": _regression("regressors.boosting:BoostedTrees"),
    "random-forest": _regression("regressors.forest:RandomForest"),
    "bagging": _regression("regressors.bagging:CorrectedBagging"),
    "ntk": _regression("regressors.ntk:TangentKernelRidge"),
    "neural-network": _regression("regressors.network:NeuralNetwork"),
    "gamma": _model("copula.marginals:GammaMarginals"),
    "copula-independence": _model("copula.model:CopulaModel", family="independence"),
    "copula-gaussian": _model("copula.model:CopulaModel", family="gaussian"),
    "copula-t": _model("copula.model:CopulaModel", family="t"),
    "copula-gumbel": _model("copula.model:CopulaModel", family="gumbel"),
    "copula-clayton": _model("copula.model:CopulaModel", family="clayton"),
}
"""The models that see only labels. Each name's maker takes `market`, `seed` and any options.

Examples:
    The gamma regressions fit only deltas:

    >>> from metava.models import MODELS
    >>> [MODELS[name]().covers(["fmv", "delta1"]) for name in ("kriging", "gamma")]
    [['fmv', 'delta1'], ['delta1']]
"""
TWO_FIDELITY, GUIDED = "two-fidelity", "guided"
NAMES = [*MODELS, TWO_FIDELITY, GUIDED]
"""The built-in models of `estimate` and of benchmarks."""


def simulates(model: Any) -> bool:
    """Whether, with an engine at hand, it values every contract on a few paths.

    Here `auto` chooses: it is `two-fidelity` with an engine. On labels it is `structural`, or in
    `estimate`, `guided` if some contract has no closed form, as none has under skew.
    """
    return model in ("auto", TWO_FIDELITY)


def make_model(
    model: Any,
    *,
    market: Market | None = None,
    catalogue: Catalogue | None = None,
    seed: int = 0,
    **options: Any,
) -> Metamodel:
    """An unfitted `Metamodel`, to fit to the values of a few contracts and predict the rest.

    Args:
        model: `guided` or a name in `MODELS`; or a scikit-learn regressor or a `Metamodel`, as an
            object, which is copied, a class or an import path such as `sklearn.linear_model:Ridge`.
        market: The market of the labels. By default, that of Gan and Valdez (2017a).
        catalogue: The products that the contracts name. By default, the built-in ones.
        seed: Seeds the fit and any draws. A regressor keeps a `random_state` of its own.
        **options: The model's own, such as `variogram` for kriging, or `marginal` for a copula.

    Examples:
        Fit every other contract, and take R² on the rest:

        >>> import metava
        >>> from metava.models import make_model
        >>> book = metava.read_portfolio("data/inforce.csv")
        >>> values = metava.value(book)[["recordID", "fmv"]]
        >>> model = make_model("structural").fit(book[::2], values[::2], book)
        >>> round(model.score(book[1::2], values[1::2]), 2)
        1.0
    """
    if model == TWO_FIDELITY:
        raise InputError(
            "The model two-fidelity simulates every contract, so it cannot be fitted to labels. "
            "Use it in `estimate` without labels, or use the model 'structural'."
        )
    if model == GUIDED:
        made = _model("structural.guided:GuidedModel")(market=market, seed=seed, **options)
    elif isinstance(model, str) and model in MODELS:
        made = MODELS[model](market=market, seed=seed, **options)
    elif isinstance(made := with_options(_copy_of_estimator(model), options), find_class(_BASE)):
        made.set_params(market=made.market or market, seed=seed)
    else:
        made = find_class(_REGRESSION)(made, market=market, seed=seed)
    made.catalogue = made.catalogue or catalogue  # A user's constructor may not take one.
    return made


def _copy_of_estimator(given: Any) -> Any:
    from sklearn.base import clone

    if isinstance(given, str):
        if ":" not in given and "." not in given:
            raise InputError(
                f"Unknown model {given!r}. {suggest(given, NAMES)} A regressor of your own is "
                "named by its import path, such as sklearn.linear_model:Ridge."
            )
        given = load(given)
    made = given
    if isinstance(given, type) or (callable(given) and not hasattr(given, "fit")):
        try:
            made = given()
        except TypeError as error:
            raise InputError(
                f"Cannot make a model from {given!r} with no arguments ({error}). "
                "Give a regressor that is already made, or a function that makes one."
            ) from None
    if not (hasattr(made, "fit") and hasattr(made, "predict")):
        raise InputError(
            f"A {type(made).__name__} is not a model: it needs `fit` and `predict`. Give a "
            f"scikit-learn regressor, or choose from: {', '.join(MODELS)}."
        )
    return clone(made, safe=False)
