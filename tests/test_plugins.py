import os.path
import sys
from pathlib import Path

import pytest

from metava.compute.plugins import load
from metava.errors import InputError


@pytest.mark.parametrize("path", ["os.path:join", "os.path.join", "os:path.join"])
def test_both_forms_of_path(path):
    assert load(path) is os.path.join


def test_a_file_in_the_current_folder_is_found_and_the_path_is_left_alone():
    Path("plugin_here.py").write_text("answer = 42")
    before = list(sys.path)
    assert load("plugin_here:answer") == 42
    assert sys.path == before


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("join", "not an import path"),
        ("folder/mine.py:f", "not an import path"),
        ("plugin_absent.inner:f", "no module 'plugin_absent'"),
        ("os.path:jion", "Did you mean 'join'"),
        ("plugin_broken:f", "importing plugin_broken raised ModuleNotFoundError.*plugin_needed"),
    ],
)
def test_errors_say_what_is_wrong(path, message):
    Path("plugin_broken.py").write_text("import plugin_needed")
    with pytest.raises(InputError, match=message):
        load(path)
