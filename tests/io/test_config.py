import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import pytest

from metava.errors import InputError, MetavaWarning
from metava.io.config import read_config
from metava.keys import Day, File
from tests.io.samples import quietly, refusal, save


@dataclass(frozen=True)
class Life:
    age: int
    term: int = 10

    def __post_init__(self):
        if self.age < 0:
            raise InputError("age must be 0 or more.")


@dataclass(frozen=True)
class Study:
    paths: int = 100
    rate: float = 0.02
    kind: Literal["fast", "exact"] = "fast"
    history: File | None = None
    start: Day | None = None
    sizes: int | tuple[int, ...] = 1
    span: tuple[float, float] = (0, 1)
    mix: dict[str, float] = field(default_factory=dict)
    life: Life = Life(50, 20)
    others: tuple[Life, ...] = ()


def read(text, **options):
    return read_config(save(text, "s.toml", **options), Study)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_every_kind_of_value(encoding):
    Path("sub").mkdir()
    text = """version = 1  # é
        paths =\xa01e3
        rate = 1
        kind = \u201cexact\u201d
        history = 'old\\h.csv'
        start = 2014-06-01
        sizes = [1, 2]
        mix = {a = 1}
        life.age = 60
        others = [{age = 1}]"""
    study = read_config(save(text, "sub/s.toml", encoding), Study)
    start, history = datetime.date(2014, 6, 1), Path("sub/old/h.csv")
    assert study == Study(
        1000, 1, "exact", history, start, (1, 2), (0, 1), {"a": 1}, Life(60, 20), (Life(1),)
    )
    assert (type(study.paths), type(study.rate)) == (int, float)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("pahts = 1", "unknown key 'pahts'. Did you mean 'paths'?"),
        ("[life]\ntrem = 1", "unknown key 'life.trem'. Did you mean 'term'?"),
        ("age = 1", "It belongs under [life]."),
        ("paths = true", "paths must be a whole number"),
        ("paths = 1.5", "paths must be a whole number"),
        ("rate = nan", "rate must be a number"),
        ("rate = '2%'", "rate must be a number"),
        ("kind = 'slow'", "one of 'fast', 'exact'"),
        ("history = ''", "history must be a file name"),
        ("sizes = [1, 'a']", "sizes[2] must be a whole number"),
        ("start = '86400'", "start must be a date like"),
        ("others = [{aeg = 1}]", "unknown key 'others[1].aeg'. Did you mean 'age'?"),
        ("span = [1]", "a list of 2 values"),
        ("others = [{term = 1}]", "'others[1].age' is missing"),
        ("life.age = -1", "age must be 0 or more"),
        ("version = 2\nnew = 1", "Upgrade metava"),
        ("\nrate = 0,02", "line 2"),
    ],
)
def test_a_bad_file(text, expected):
    message = refusal(read, text)
    assert message.startswith("s.toml: ")
    assert expected in message


def test_an_empty_file_is_mentioned():
    with pytest.warns(MetavaWarning, match="sets nothing"):
        assert read("") == Study()


def test_a_name_in_a_legacy_code_page_warns_and_a_comment_does_not():
    text = 'history = "история.csv"'
    with pytest.warns(MetavaWarning, match="in.toml: the file is not UTF-8.* 'èñòîðèÿ'"):
        read_config(save(text, "in.toml", "cp1251"), Study)
    assert quietly(read_config, save(text, "in.toml"), Study).history.name == "история.csv"
    assert quietly(read_config, save("paths = 5  # пути", "in.toml", "cp1251"), Study).paths == 5
    assert quietly(read, "paths = 5  # 経路、数", encoding="shift_jis").paths == 5
