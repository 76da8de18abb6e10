from sklearn.dummy import DummyRegressor
from threadpoolctl import threadpool_info, threadpool_limits

from metava import read_portfolio
from metava.compute.threads import in_threads, one_blas_thread
from metava.models import make_model


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_holders_leave_the_limit_as_they_found_it():
    with threadpool_limits(2):
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert blas_threads() == {1}
        assert blas_threads() == {2}


def test_a_metamodel_fits_and_predicts_on_one_thread(examples):
    seen = []

    class Watcher(DummyRegressor):
        def fit(self, X, y):
            seen.append(blas_threads())
            return super().fit(X, y)

        def predict(self, X):
            seen.append(blas_threads())
            return super().predict(X)

    contracts = read_portfolio(examples / "inforce.csv")
    with threadpool_limits(2):
        make_model(Watcher()).fit(contracts, contracts["gbAmt"].rename("fmv")).predict(contracts)
    assert seen == [{1}, {1}]


def test_tasks_that_are_made_on_demand_are_taken_only_a_few_ahead():
    made = []
    tasks = (made.append(number) or number for number in range(100))
    for number, result in enumerate(in_threads(lambda task: -task, tasks, 64)):
        assert result == -number
        assert len(made) <= number + 5
    assert len(made) == 100
