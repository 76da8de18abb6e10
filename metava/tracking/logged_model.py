"""A saved model as an MLflow model that loads where metava is not installed."""

import os
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

from metava._types import FilePath

# Those of pyproject.toml: a checkout that was never installed has no metadata to ask.
LIBRARIES = (
    "charset-normalizer cloudpickle copulae filelock jinja2 joblib llvmlite matplotlib mlflow "
    "numba numpy pandas pillow pyarrow pydantic python-calamine QuantLib scikit-learn scipy "
    "sqlalchemy statsmodels threadpoolctl tqdm xlsxwriter"
)


def log_model(client: Any, run_id: str, loader_module: str, path: FilePath) -> None:
    """Log the model at `path` with metava's source, which no package index has."""
    from mlflow import pyfunc

    # Left to infer them, MLflow takes 25 s. No index has a local build, such as 1.0+mkl.
    pins = [f"{name}=={version(name).partition('+')[0]}" for name in LIBRARIES.split()]
    with tempfile.TemporaryDirectory() as scratch:
        folder = str(Path(scratch, "model"))
        pyfunc.save_model(
            folder,
            loader_module=loader_module,
            data_path=os.fspath(path),
            code_paths=[str(Path(__file__).parents[1])],
            pip_requirements=pins,
        )
        client.log_artifacts(run_id, folder, "model")
