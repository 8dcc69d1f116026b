"""The page in real Chromium."""

from dataclasses import replace

from click.testing import CliRunner

from seqaccess.cli.main import main
from seqaccess.model.record import RecordEncoder
from tests.browser import chromium
from tests.model.outcomes import make_attempt, make_outcome

KEY = "</td></table><img src=x onerror=\"document.title='ran'\">&amp;"
NAME = "</svg><script>document.title='ran'</script>"
ERROR = "<b>refused</b>"


def test_the_page_draws_its_plots_and_keeps_markup_as_text(tmp_path):
    log, page, encoder = tmp_path / "<i>log", tmp_path / "page.html", RecordEncoder()
    outcomes = [make_outcome("k", make_attempt(NAME), time=1e9 + n) for n in range(300)]
    outcomes = [replace(outcome, size=1000) for outcome in outcomes]
    outcomes.append(make_outcome(KEY, make_attempt(NAME, "error", error=ERROR), time=1e9))
    log.write_bytes(b"".join(map(encoder.encode, outcomes)))
    assert CliRunner().invoke(main, ["report", str(log), "--html", str(page)]).exit_code == 0

    with chromium(tmp_path) as browser:
        browser.get(page.as_uri())

        def texts(selector):
            return [element.text for element in browser.find_elements("css selector", selector)]

        assert browser.title == "seqaccess report"
        assert texts("img, script, b, link, iframe") == []
        assert {KEY, NAME, f"{NAME}: {ERROR}"} <= set(texts("td"))
        assert NAME in texts(".legend span")
        assert str(log) in texts("p")
        assert len(texts("figcaption")) == 8
        widths = browser.execute_script(
            "return [...document.querySelectorAll('.marks')].map(g => g.getBBox().width)"
        )
        assert [width > 400 for width in widths] == [True] * 5 + [False, True, True]
        assert browser.get_log("browser") == []  # nothing was fetched, blocked or malformed
