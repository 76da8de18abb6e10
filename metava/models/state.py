"""Fitted models as plain data, for saving without pickle.

A state is made of dicts with text keys, lists, numbers, text, None and numeric NumPy arrays. An
object in it is `{"kind": ..., "options": {...}, "fitted": {...}}`. The kinds and the keys are a
stored format: classes may move, but a change to what a model's `stored` attributes mean, or to
how it predicts from them, needs a new kind, and the old one must still load.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from metava.errors import InputError, refuse_newer
from metava.market import Market
from metava.models.base import Metamodel
from metava.models.registry import GUIDED, MODELS, find_class
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.products import FIRST_PRODUCTS

VERSION = 4
"""Version 1 had no catalogue, and flat volatilities and fixed rates; 2 and 3 were not released."""

KINDS = {
    "structural": "structural.model:StructuralModel",
    "first-structural": "structural.model:FirstStructuralModel",
    "guided": "structural.guided:GuidedModel",
    "unit-gp": "unit_gp.model:UnitGP",
    "regression": "regressors.metamodel:RegressionModel",
    "gamma-marginals": "copula.marginals:GammaMarginals",
    "joined-marginals": "copula.model:CopulaModel",
    "gamma-distribution": "copula.distributions:Gamma",
    "gb2-distribution": "copula.distributions:GB2",
    "student-distribution": "copula.distributions:Student",
    "least-squares": "regressors.linear:LeastSquares",
    "interaction-lasso": "regressors.interactions:InteractionLasso",
    "kriging": "regressors.kriging:Kriging",
    "gb2": "regressors.gb2:GB2Regression",
    "boosted-trees": "regressors.boosting:BoostedTrees",
    "random-forest": "regressors.forest:RandomForest",
    "neural-network": "regressors.network:NeuralNetwork",
    "tangent-kernel": "regressors.ntk:TangentKernelRidge",
    "corrected-bagging": "regressors.bagging:CorrectedBagging",
    "gamma-regression": "regressors.gamma:GammaRegression",
    "process": "structural.correction:GaussianProcess",
    "matern-kernel": "structural.matern:Kernel",
    "sites": "structural.matern:Sites",
    "copula": "copula.families:Copula",
    "encoding": "features:Encoding",
    "ranges": "features:Ranges",
}
"""Where each kind lives today: a dataclass, or an estimator with a tuple of `stored` names."""
_VALUES: dict[str, Any] = {"market": Market, "catalogue": Catalogue}


def to_state(model: Metamodel) -> dict[str, Any]:
    """Everything that a fitted built-in model needs to predict, with its market and catalogue."""
    check_is_fitted(model)
    state = _encode(model)
    # Today's defaults may not be tomorrow's.
    state["options"] |= _encode({"market": model._market, "catalogue": model._catalogue})
    return {"version": VERSION, **state}


def from_state(state: Mapping[str, Any]) -> Metamodel:
    """The inverse of `to_state`. It runs nothing but the constructors of `KINDS`."""
    try:
        refuse_newer("The model", state["version"], VERSION)
        if (state["version"], state["kind"]) == (1, "structural"):
            state = {**state, "kind": "first-structural"}
        if state["kind"] == "copula-model":
            return _with_gamma_marginals(state)
        model = _decode(state)
        if not isinstance(model, Metamodel):
            raise TypeError("it holds no metamodel")
        check_is_fitted(model)
        model.catalogue = model.catalogue or FIRST_PRODUCTS
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The saved model is damaged ({error!r}). Fit and save it again."
        ) from None
    return model


def _with_gamma_marginals(state: Mapping[str, Any]) -> Metamodel:
    """Up to metava 0.2, a copula model was its gamma marginals with more options."""
    options = dict(state["options"])
    family, draws = options.pop("family"), options.pop("draws")
    gamma = from_state({**state, "kind": "gamma-marginals", "options": options})
    model = find_class(KINDS["joined-marginals"])(family, draws=draws, **gamma.get_params())
    vars(model).update({name: getattr(gamma, name) for name in Metamodel.stored})
    model.marginals_ = find_class(KINDS["gamma-distribution"])(gamma)
    model.copula_ = _decode(state["fitted"]["copula"])
    return model


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str | np.ndarray):
        return value
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    for kind, home in _VALUES.items():
        if isinstance(value, home):
            return {"kind": kind, "options": _encode(value.to_dict())}
    path = f"{type(value).__module__}:{type(value).__name__}"
    if not (kind := {f"metava.models.{home}": kind for kind, home in KINDS.items()}.get(path, "")):
        raise InputError(
            f"A {type(value).__name__} cannot be saved without pickle. "
            f"These models can: {', '.join([*MODELS, GUIDED])}."
        )
    if not hasattr(value, "stored"):
        arguments = {field.name: getattr(value, field.name) for field in fields(value)}
        return {"kind": kind, "options": _encode(arguments)}
    fitted = {name[:-1]: getattr(value, name) for name in value.stored if hasattr(value, name)}
    return {"kind": kind, "options": _encode(value.get_params(False)), "fitted": _encode(fitted)}


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    if "kind" not in value:
        return {key: _decode(item) for key, item in value.items()}
    if value["kind"] in _VALUES:
        return _VALUES[value["kind"]].from_dict(value["options"])
    if value["kind"] not in KINDS:
        raise InputError(
            f"The model holds a {value['kind']!r}, which this metava does not know. Upgrade metava."
        )
    made = find_class(KINDS[value["kind"]])(**_decode(value["options"]))
    if value.get("fitted"):
        for name in made.stored:
            setattr(made, name, _decode(value["fitted"][name[:-1]]))
    return made
