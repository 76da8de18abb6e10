import pytest
from threadpoolctl import threadpool_limits

import metava


@pytest.fixture(autouse=True)
def _one_thread():
    """The matrices here are small, and BLAS threads would only spin."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def book():
    """950 contracts of the 19 products, and their values."""
    contracts = metava.read_portfolio(metava.generate(contracts=950, seed=3))
    return contracts, metava.value(contracts)


@pytest.fixture(scope="session")
def study(data):
    """100 of the copula study's contracts, and the values of the authors' pricer."""
    contracts = metava.read_portfolio(data / "study_100.csv")
    return contracts, metava.io.read_labels(data / "study_100.study.csv")
