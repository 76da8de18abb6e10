"""`--help` lists every command and flag under a purpose, and its examples are real commands."""

import argparse
import shlex

import pytest

from metava.cli import _parser
from metava.sampling import SAMPLERS


def commands(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for child in action.choices.values():
                yield from [child, *commands(child)]


def test_every_command_is_listed_once_under_a_purpose():
    parser = _parser()
    listed = [line[:14].strip() for line in parser.format_help().splitlines() if line[:2] == "  "]
    names = {command.prog.split()[1] for command in commands(parser)}
    assert sorted(name for name in listed if name in names) == sorted(names)


@pytest.mark.parametrize("command", [*commands(_parser())], ids=lambda command: command.prog)
def test_flags_have_a_purpose_and_the_example_parses(command, examples):
    ungrouped = command._positionals._group_actions + command._optionals._group_actions
    assert [action.dest for action in ungrouped] == ["help"]
    lines = command.format_help().partition("\nexample:\n")[2].splitlines()
    assert lines[-1].startswith(f"  {command.prog} ")
    for words in map(shlex.split, lines):
        assert _parser().parse_args(words[1:]).run
        assert all((examples.parent / word).is_file() for word in words if "/" in word)


def test_the_help_names_every_sampler():
    """It types them out, as importing their registry would slow every command's start."""
    estimate = next(each for each in commands(_parser()) if each.prog == "metava estimate")
    assert set(SAMPLERS) <= set(estimate.format_help().replace(",", " ").split())
