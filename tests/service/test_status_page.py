import asyncio
import resource
from urllib.parse import quote

import pytest
from selenium.webdriver.common.by import By

from seqaccess.service.monitoring import savings, status_page
from seqaccess.service.monitoring.reports import combine
from tests.browser import chromium
from tests.model.outcomes import make_attempt, make_outcome
from tests.service.puppets import SEEN, puppet
from tests.service.running import http_resource

MARKUP = (
    "\"'></td><img src=x onerror=\"document.title='ran'\"><script>document.title='ran'</script>"
)
RACK = 'group = "<u>rack</u>"\n'


def rows(browser, section):
    found = browser.find_elements(By.CSS_SELECTOR, f"#{section} tbody tr")
    return [[cell.text for cell in row.find_elements(By.TAG_NAME, "td")] for row in found]


def look(folder, gateway):
    with chromium(folder) as browser:
        browser.get(f"{gateway.url.replace('//', '//anyone:sesame@')}/?paused")
        assert browser.title == "seqaccess"
        assert not browser.find_elements(By.CSS_SELECTOR, "img, script, u, em")
        assert browser.execute_script("return performance.getEntriesByType('resource')") == []
        assert browser.get_log("browser") == []
        near, far = rows(browser, "resources")
        assert (near[0], near[2], far[2:5]) == ("<em>near</em>", "unsteady", ["up", "none", "0"])
        assert near[3].startswith("RuntimeError: <b>broken</b>")
        near, far = rows(browser, "traffic")
        assert near[:7] == ["<em>near</em>", "25.0%", "11.8%", "4", "1", "25.0%", "4"]
        assert far[:7] == ["far", "75.0%", "88.2%", "3", "3", "100.0%", "30"]
        order = rows(browser, "order-for-a-new-key")
        assert [row[1] for row in order] == ["<em>near</em>", "far"]
        assert "planner fixed tries it" in order[0][2]
        assert rows(browser, "groups")[0][:3] == ["<u>rack</u>", "up", "<em>near</em>, far"]
        assert [row[-1] for row in rows(browser, "estimates")] == ["4", "3"]
        outcomes = rows(browser, "recent-outcomes")
        assert [row[1] for row in outcomes] == ["error", "error", "miss", MARKUP]
        assert "RuntimeError: <b>broken</b>" in outcomes[0][-1]


async def test_the_page_in_a_browser_with_a_token_and_markup_everywhere(serve, tmp_path):
    resources = puppet("<em>near</em>", 0, 1, RACK) + puppet("far", 1, 10, RACK)
    gateway = await serve(f'timeout = 20\nplanner = "fixed"\n{resources}[serve]\ntoken = "sesame"')
    for key in (quote(MARKUP), "miss", "error", "error"):
        await gateway.get(key, Authorization="Bearer sesame")
    await asyncio.to_thread(look, tmp_path, gateway)


async def test_absent_keys_pauses_and_addresses(serve):
    url = "http://me:s3cret@127.0.0.1:9/s3cret/{key}?s3cret"
    web = f'[resources.web]\nadapter = "http"\nurl = "{url}"\ncost = 50\n'
    gateway = await serve(f'planner = "fixed"\n{puppet("near", 0, 1, "authoritative = true")}{web}')
    for key in ("hit", "miss", "miss", "miss"):
        await gateway.get(key)
    page = (await gateway.ask("/")).body.decode()
    assert "<b>75.0%</b>not found" in page and "<b>0.0%</b>failed" in page
    assert '<td class="n">4<td class="n">1<td class="n">100.0%' in page
    assert "<td>http://127.0.0.1:9<" in page and "s3cret" not in page
    await gateway.reload(puppet("near", 0, 1))
    await gateway.get("pause")
    assert "paused</b>" in (await gateway.ask("/")).body.decode()


async def test_it_says_why_and_what_is_down_or_disabled(serve):
    spare = puppet("spare", 2, 5, "enabled = false")
    gateway = await serve(f"timeout = 20\n{puppet('near', 0, 1)}{puppet('far', 1, 10)}{spare}")
    for number in range(30):
        await gateway.get(f"{'error' if number >= 20 else 'hit'},{number}")
    page = (await gateway.ask("/")).body.decode()
    for words in ("disabled</b>", "down</b> <small>circuit open", "hit, planned", "near (down)"):
        assert words in page


async def test_it_shows_the_saving_of_all_workers(serve, monkeypatch):
    monkeypatch.setattr(status_page, "_SAVINGS", savings.Estimates())
    monkeypatch.setattr(savings, "_PATIENCE_SECONDS", 60)
    gateway = await serve(f"timeout = 20\n{puppet('<i>far</i>', 1, 10)}{puppet('near', 0, 1)}")
    for number in range(110):
        await gateway.get(f"{'miss' if number % 2 else 'hit'},{number}")
    report = await gateway.crew.survey()
    assert combine(report.counts, [report, report]).ledger.agent.requests == 220
    page = (await gateway.ask("/")).body.decode()
    assert f"paid {report.ledger.agent.paid:.4g} and served 100.0% of 110 requests" in page
    assert "What the agent saved" in page and "&lt;i&gt;far&lt;/i&gt;, near" in page


async def test_the_page_needs_no_descriptor(launch, upstream, http):
    resources = http_resource("near", upstream.port) + http_resource("far", upstream.port, 9)
    gateway = await launch(f"timeout = 20\n{resources}")
    for number in range(101):  # all on one connection, which stays open
        async with http.get(f"{gateway.url}/v1/access/{number}") as reply:
            await reply.read()
    resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE, (3, 3))
    page = ""
    while "What the agent saved" not in page and "Traceback" not in gateway.output():
        async with http.get(gateway.url, raise_for_status=True) as reply:
            page = await reply.text()
    assert "Traceback" not in gateway.output()


def test_only_a_sample_of_fast_traffic_is_counted():
    sampler, outcome = savings.Sampler(), make_outcome("key", make_attempt())
    for number in range(20_000):
        sampler.add(outcome, number / 2000)
    counted = sampler.ledger.agent.requests + sampler.ledger.undescribed
    assert counted == pytest.approx(1000 + 10 * savings.MOST_A_SECOND, abs=2)


def browse(folder, gateway, upstream):
    with chromium(folder) as browser:
        browser.get(f"{gateway.url}/v1/access/page")
        assert (browser.title, browser.execute_script("return origin")) == ("", "null")

        browser.get(f"http://localhost:{upstream.port}/")
        post = "return fetch(arguments[0], {method: 'POST', mode: 'no-cors'}).catch(() => 0)"
        browser.execute_script(post, f"{gateway.url}/v1/access/from-another-site")

        browser.get(f"{gateway.url}/?paused")
        [row] = [row for row in browser.find_elements(By.CSS_SELECTOR, "tr") if "hang" in row.text]
        first, second = (bar.rect for bar in row.find_elements(By.TAG_NAME, "i"))
        assert "overlaps" in row.text
        assert first["x"] < second["x"] < first["x"] + first["width"] and first["y"] < second["y"]


async def test_values_do_not_run_other_sites_cannot_post_and_overlap_shows(
    serve, upstream, tmp_path
):
    resources = puppet("near", 0, 1, "delay = 0.05") + puppet("far", 1, 2, "delay = 0.05")
    gateway = await serve(f"timeout = 20\nreward = 1000\nmax_parallel = 2\n{resources}")
    assert (await gateway.get("hang,slow")).headers["Seqaccess-Resource"] == "far"
    SEEN.clear()
    await gateway.reload(f"timeout = 20\n{puppet('near', 0, 1)}")
    await asyncio.to_thread(browse, tmp_path, gateway, upstream)
    assert [request.key for _, request, _ in SEEN] == ["page"]
    assert (await gateway.crew.survey()).counts.codes[403] == 1
