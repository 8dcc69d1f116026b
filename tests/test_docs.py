"""The manual's examples run, and its links lead somewhere."""

import re
import subprocess
import sys

import pytest

from seqaccess.config.loader import load_config
from tests import shell_examples
from tests.shell_examples import BLOCK, ELSEWHERE, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return [code for _, code in shell_examples.examples(page.read_text(), language)]


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if examples(page, language)]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples_run(page, tmp_path):
    script = tmp_path / "example.py"
    script.write_text("\n".join(examples(page, "python")))
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if shell_examples.commands(page.read_text())],
    ids=lambda p: p.name,
)
def test_shell_examples_run(page, tmp_path):
    shell_examples.run(page.read_text(), tmp_path)


@pytest.mark.parametrize(
    ("block", "complaint"),
    [
        ("sh\ntrue\nfalse | cat\ntrue", "false . cat\nfailed"),
        ("sh\nfalse &\ntrue", "false &\nfailed"),
        ("sh\ncurl -X PUT http://127.0.0.1:8000/a", "error: 501"),
        ("sh\necho http://127.0.0.1/a", "would reach '127.0.0.1'"),
        ("console\n$ echo a b c\na\n...\nb", "printed something else"),
    ],
)
def test_a_wrong_shell_example_fails(block, complaint, tmp_path):
    with pytest.raises(AssertionError, match=complaint):
        shell_examples.run(f"```{block}\n```", tmp_path)


def test_what_runs_the_other_commands_exists():
    assert all((ROOT / path).exists() for path in ELSEWHERE.values())


@pytest.mark.parametrize("page", pages_with("toml"))
def test_configs_load(page, tmp_path):
    for example in examples(page, "toml"):
        (tmp_path / "example.toml").write_text(example)
        assert load_config(tmp_path / "example.toml").resources


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_claims_lead_somewhere(page):
    text = page.read_text()
    for claimed, *_ in BLOCK.findall(text):
        assert not claimed or (ROOT / claimed).is_file()
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text()))
    assert listed == {page.name for page in PAGES[1:]}
