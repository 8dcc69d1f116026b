import pytest
from click.testing import CliRunner

from seqaccess.cli.main import COMMANDS, main


def test_no_command_is_described_in_half_a_sentence():
    text = CliRunner().invoke(main, ["--help"]).stdout
    assert all(f"\n  {name} " in text for name in COMMANDS)
    assert "..." not in text.partition("Commands:")[2]


@pytest.mark.parametrize("name", COMMANDS)
def test_defaults_are_not_shown_as_python(name):
    result = CliRunner().invoke(main, [name, "--help"])
    assert result.exit_code == 0 and "range(" not in result.stdout
