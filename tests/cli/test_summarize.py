import os

import pytest
from click.testing import CliRunner

from seqaccess.cli.main import main
from seqaccess_plugins.summaries._bloom_file import decode

KEYS = ["video/1", "a b, c", "é"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, **options):
    return CliRunner().invoke(main, ["summarize", *map(str, arguments)], **options)


def assert_lists(keys, *arguments, **options):
    result = run(*arguments, "-o", "-", **options)
    assert result.exit_code == 0, result.output
    summary = decode(result.stdout_bytes)
    assert summary.keys == len(keys)
    assert all(key in summary for key in keys)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", " \t\n\n"])
def test_a_list_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "keys.txt").write_bytes(data := line_end.join(KEYS).encode(encoding))
    assert_lists(KEYS, "keys.txt")
    assert_lists(KEYS, "-", input=data)


def test_it_writes_a_file_and_says_so(tmp_path):
    result = run(
        "-", "-o", "out", "--false-positive-rate", 0.1, input="\n".join(map(str, range(2500)))
    )
    assert result.output == "out: 2,500 keys in 1,554 bytes\n"
    summary = decode((tmp_path / "out").read_bytes())
    assert all(str(number) in summary for number in range(2500))


def test_an_empty_list_is_pointed_out():
    result = run("-", "-o", "out", input="\n")
    assert result.exit_code == 0
    assert "no keys were found" in result.stderr


def test_a_directory_with_links(tmp_path):
    (tmp_path / "site/a/empty").mkdir(parents=True)
    for name in ("top", "a/é b", "a/\udcff"):
        (tmp_path / "site" / name).touch()
    for link, target in {"b": "a", "a/up": "..", "self": "self", "broken": "nowhere"}.items():
        os.symlink(target, tmp_path / "site" / link)
    assert_lists(["top", "a/é b", "a/\udcff", "b/é b", "b/\udcff"], "site")
    assert_lists(["é b", "\udcff"], "site", "--prefix", "a/")


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (b"a\ncaf\xe9\n", [], "keys.txt: line 2: not valid text"),
        (b"ab\n" + b"x" * 70_000, [], "keys.txt: line 2: longer than the limit"),
        ("ab".encode("utf-16")[:-1], [], "keys.txt: not valid utf-16"),
        (None, [], "keys.txt: No such file"),
        (b"a", ["--false-positive-rate", 1], "rate must be from"),
        (b"a", ["-o", "keys.txt"], "would replace the list"),
        (b"a", ["-o", "absent/out"], "does not exist"),
        (b"a", ["--ca-file", "ca.pem"], "rediss://"),
    ],
    ids=range(8),
)
def test_bad_input_leaves_the_old_summary(tmp_path, content, arguments, message):
    (tmp_path / "out").write_text("old")
    if content:
        (tmp_path / "keys.txt").write_bytes(content)
    result = run("keys.txt", "-o", "out", *arguments)
    assert result.exit_code == 2
    assert message in result.output
    assert (tmp_path / "out").read_text() == "old"
