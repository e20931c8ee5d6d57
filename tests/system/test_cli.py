"""What every command has in common: help, and a clear word on a wrong command line."""

import re

import pytest

from harness import graft


def commands_under(*words):
    listing = graft(*words, "--help").stdout
    if "COMMAND ...\n" not in listing:
        assert listing.startswith(f"Usage: graft {' '.join(words)} ") and "--config" in listing
        return [words]
    return [leaf for name in re.findall(r"^  ([a-z]+) ", listing, re.MULTILINE)
            for leaf in commands_under(*words, name)]


def test_every_command_explains_itself():
    assert {("ping",), ("pki", "sign"), ("lab", "link", "down")} < set(commands_under())


def test_the_version_is_a_command_and_an_option():
    assert graft("--version").stdout == graft("version").stdout
    assert re.fullmatch(r"graft \d+\.\d+\.\d+\n", graft("version").stdout)


@pytest.mark.parametrize("words, said", [
    ("stauts", "no command 'stauts'; did you mean 'status'?"),
    ("pki xyzzy", "see 'graft pki --help'"),
    ("lab", "Usage: graft lab COMMAND"),
    ("check a b", "usage: graft check [OPTION]... [FILE]"),
    ("check --pretty", "no option --pretty"),
    ("check -x", "no option -x"),
    ("top --count", "--count needs a value"),
    ("top --count 0", "--count: '0' is not a number from 1"),
    ("top -i soon", "--interval: 'soon'"),
    ("ping 1-0,10.0.0.1", "1-0 is a wildcard"),
    ("show weather", "no topic 'weather'"),
])
def test_a_wrong_command_line_is_named(words, said):
    result = graft(*words.split(), check=False)
    assert (result.returncode, result.stdout) == (2, "") and said in result.stderr
