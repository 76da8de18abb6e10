"""Only text: nothing here connects."""

from urllib.parse import quote, quote_plus

import pytest

from metava.compute.addresses import reason, shown

PASSWORDS = ["Qz7/Xj9", "Qz7 Xj9", "Qz7@Xj9", "Qz7@Xj9/Kq?Vz", "Qz7?Xj9=Kq", "Qz7#Xj9", "Qz7:Xj9"]
PASSWORDS += ["Qz7%2FXj9", "{Qz7;Xj9}", "Qz7\\Xj9", "Qz7'Xj9", "Qz7éXj9", "Qz7&Xj9", "Qz7\nXj9"]
FORMS = [
    "postgresql://ann:{}@localhost:5432/runs",
    "https://ann:{}@localhost/mlflow",
    "https://{}@localhost",
    "postgresql://ann:{}",
    "postgresql://localhost/runs?user=ann&password={}",
    "postgresql://localhost:5432/runs?password={}",
    "postgresql://ann@localhost?password={}",
    "https://localhost/#token={}",
    "mssql+pyodbc:///?odbc_connect=SERVER=localhost;UID=ann;PWD={}",
    "mssql+pyodbc://SERVER=localhost;UID=ann;PWD={}",
    "mssql://localhost:1433/runs;PWD={}",
    "sqlite+pysqlcipher://:{}@/runs.db",
    "sqlite:///runs.db?key={}",
    "host=localhost password={}",
    "ann:{}@localhost",
]


@pytest.mark.parametrize("form", FORMS)
def test_no_part_of_a_password_is_shown_however_a_library_quotes_it(form):
    for password in PASSWORDS:
        uri = form.format(password)
        if uri.startswith(("https://Qz7:", "postgresql://ann:Qz7@Xj9")) and uri.count("@") == 1:
            continue  # A sound URI, in which that part is the user's name or the host's.
        quoted = [uri, repr(uri), uri.lower(), quote(uri), quote_plus(password), password[-3:]]
        texts = [shown(uri), *(reason(ValueError(f"Bad: {text}"), uri) for text in quoted)]
        said = " ".join(texts).lower()
        assert not any(part in said for part in ("qz7", "xj9", "kq", "vz")), (uri, texts)


@pytest.mark.parametrize(
    ("uri", "name"),
    [
        (
            "postgresql://ann:a/b c@localhost:5432/runs?x=y",
            "postgresql://ann:***@localhost:5432/runs",
        ),
        ("https://localhost/mlflow", "https://localhost/mlflow"),
        ("sqlite:///our runs/a@b.db", "sqlite:///our runs/a@b.db"),
    ],
)
def test_the_rest_is_shown(uri, name):
    assert shown(uri) == name


def test_an_innocent_reason_is_passed_on_and_the_environments_token_is_not(monkeypatch):
    uri, error = "postgresql://ann:hunter2@localhost/runs", ImportError("No module named 'psycopg'")
    assert reason(error, uri) == "No module named 'psycopg'"
    monkeypatch.setenv("MLFLOW_TRACKING_TOKEN", "Qz7Xj9\n")
    assert "Qz7" not in reason(ValueError(r"Invalid header 'Bearer Qz7Xj9\n'"), "https://localhost")
