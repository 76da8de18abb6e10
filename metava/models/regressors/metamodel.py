"""Any regressor as a metamodel, on the literature's features."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.metaestimators import available_if

from metava._types import Floats
from metava.errors import InputError
from metava.models.base import Metamodel
from metava.models.features import Encoding, literature_numbers
from metava.models.regressors.linear import Regressor


@dataclass(eq=False, repr=False)
class RegressionModel(Metamodel):
    """A scikit-learn regressor on the 34 features of Gan and Valdez's studies.

    They are the guarantee amounts, fund values, age and time to maturity on [0, 1], and drop-first
    dummies for gender and product; modern contracts add `features.modern_numbers`. Each target gets
    its own copy of the regressor, unless the regressor sets `fits_targets_together`.
    """

    stored = (*Metamodel.stored, "encoding_", "regressors_")

    regressor: Any

    @property
    def max_size(self) -> float:  # type: ignore[override]
        return self.regressor.max_size if isinstance(self.regressor, Regressor) else np.inf

    @available_if(lambda self: hasattr(self.regressor, "predict_sd"))
    def predict_sd(self, contracts: pd.DataFrame) -> Floats:
        """The standard deviation of each prediction's error, if the regressor gives one."""
        return self._by_block(partial(self._ask, "predict_sd"), contracts)

    @available_if(lambda self: hasattr(self.regressor, "left_out_scores"))
    def left_out_scores(self, contracts: pd.DataFrame) -> Floats:
        """The leave-one-out errors of the fitted `contracts`, over their standard deviations."""
        return self._ask("left_out_scores", contracts)

    def _fit(self, contracts: pd.DataFrame, values: Floats, portfolio: pd.DataFrame) -> None:
        self.encoding_ = Encoding.of(literature_numbers(portfolio, self._catalogue), contracts)
        features = self._features(contracts)
        together = getattr(self.regressor, "fits_targets_together", False)
        responses = [values] if together else list(values.T)
        self.regressors_ = [self._seeded_copy() for _ in responses]
        for regressor, response in zip(self.regressors_, responses, strict=True):
            regressor.fit(features, response)

    def _predict(self, contracts: pd.DataFrame) -> Floats:
        guess = self._ask("predict", contracts)
        if guess.shape != (len(contracts), len(self.targets_)) or not np.isfinite(guess).all():
            raise InputError(
                f"{type(self.regressor).__name__} did not predict one finite number for each "
                "contract and target. Check the regressor, or use more representatives."
            )
        return guess

    def _ask(self, method: str, contracts: pd.DataFrame) -> Floats:
        features = self._features(contracts)
        return np.column_stack([getattr(fit, method)(features) for fit in self.regressors_])

    def _features(self, contracts: pd.DataFrame) -> Floats:
        features = self.encoding_.matrix(literature_numbers(contracts, self._catalogue), contracts)
        return features if features.shape[1] else np.zeros((len(contracts), 1))

    def _seeded_copy(self) -> Any:
        regressor = clone(self.regressor, safe=False)
        parameters = regressor.get_params() if hasattr(regressor, "get_params") else {}
        for name, value in parameters.items():
            if name.endswith("random_state") and value is None:
                regressor.set_params(**{name: self.seed % 2**32})
        return regressor
