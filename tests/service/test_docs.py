import re
from pathlib import Path

from seqaccess.service.options import ServeOptions

DOCS = Path(__file__).parents[2] / "docs"


def listed(page):
    return set(re.findall(r"^\| `([a-z_]+)` \|", (DOCS / page).read_text(), re.MULTILINE))


def test_every_setting_is_listed():
    assert listed("deployment.md") == set(ServeOptions.model_fields)


async def test_every_metric_is_listed(serve):
    metrics = (await (await serve()).ask("/metrics")).body.decode()
    always = listed("monitoring.md") - {"ndn_interests_total"}
    assert always == set(re.findall(r"# TYPE seqaccess_(\w+)", metrics))
