import json

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from metava import InputError, Market
from metava.models import MODELS, make_model
from metava.models.state import from_state, to_state


def dumps(state):
    return json.dumps(state, default=lambda array: {"array": array.tolist()}, allow_nan=False)


def loads(text):
    return json.loads(text, object_hook=lambda d: np.array(d["array"]) if "array" in d else d)


@pytest.mark.parametrize("name", MODELS)
def test_round_trip(name, study):
    contracts, labels = study
    model = make_model(name, market=Market(volatilities=[0.1] * 5), seed=4)
    model.fit(contracts[:80], labels[["recordID", "delta1", "delta3"]], contracts)
    text = dumps(to_state(model))
    loaded = from_state(loads(text))
    assert "metava" not in text
    assert (loaded.predict(contracts) == model.predict(contracts)).all()
    assert (loaded.outside(contracts) == model.outside(contracts)).all()
    assert dumps(to_state(loaded)) == text


@pytest.mark.parametrize(("version", "count"), [(1, 9), (4, 2), ("4_rivals", 6)])
def test_stored_states_still_predict_the_same(version, count, study, data):
    samples = loads((data / "formats" / f"model_states_v{version}.json").read_text())
    assert len(samples) == count
    for name, sample in samples.items():
        model = from_state(sample["state"])
        predict = getattr(model, "means", model.predict)  # Draws belong to NumPy's version.
        assert predict(study[0][::10]) == pytest.approx(sample["predictions"], 1e-5, 1e-3), name


def test_a_users_regressor_is_not_saved(study):
    with pytest.raises(InputError, match="Ridge cannot be saved without pickle"):
        to_state(make_model(Ridge()).fit(*study))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "format 99.*Upgrade"),
        ({"kind": "os:system"}, "does not know"),
        ({"fitted": {"targets": ["fmv"]}}, "damaged"),
        ({"fitted": {}}, "damaged"),
        ({"options": {"colour": 1}}, "damaged"),
    ],
)
def test_bad_states(change, message, study):
    with pytest.raises(InputError, match=message):
        from_state(to_state(make_model("linear").fit(*study)) | change)
