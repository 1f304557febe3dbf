"""Each command's help is enough to use it."""

import argparse

import pytest

from nipype_sd.cli import app, sdtool


def all_parsers():
    """Return the parser of nipype-sd, of sdtool, and of each of sdtool's commands."""
    sdtool_parser = sdtool.build_parser()
    parsers = [app.build_parser(), sdtool_parser]
    for action in sdtool_parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            parsers.extend(action.choices.values())
    return parsers


def shown_arguments(parser):
    """Return the arguments that the help shows, but for --help, --version and the commands."""
    built_in = argparse._HelpAction | argparse._VersionAction | argparse._SubParsersAction
    ours = [action for action in parser._actions if not isinstance(action, built_in)]
    return [action for action in ours if action.help != argparse.SUPPRESS]


@pytest.fixture(params=all_parsers(), ids=lambda parser: parser.prog)
def parser(request):
    return request.param


def test_the_command_and_every_argument_have_help(parser):
    assert parser.description
    assert [action.dest for action in shown_arguments(parser) if not action.help] == []
    assert parser.format_help()  # A stray % in a help text would make this fail.


def test_every_option_gives_its_default_or_says_that_it_is_required(parser):
    for action in shown_arguments(parser):
        if action.option_strings:
            expected = "(required)" if action.required else "(default: "
            assert expected in action.help, action.option_strings
