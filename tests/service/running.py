"""`seqaccess serve` as a process, for tests and benchmarks."""

import json
import signal
import sys
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.interop.servers import HOST, PATIENCE, Server


def http_resource(name, port, cost=1, path="", more=""):
    url = f"http://{HOST}:{port}{path}/{{key}}"
    return f'[resources."{name}"]\nadapter = "http"\nurl = "{url}"\ncost = {cost}\n{more}\n'


def total(metrics, name, **labels):
    """The sum of the samples of seqaccess_`name` that have these labels."""
    return sum(
        sample.value
        for family in text_string_to_metric_families(metrics)
        for sample in family.samples
        if sample.name == f"seqaccess_{name}" and labels.items() <= sample.labels.items()
    )


class Gateway(Server):
    def __init__(self, folder, config, *flags, env=None):
        self.config = Path(folder, "gateway.toml")
        self.config.write_text(config)
        command = [sys.executable, "-m", "seqaccess", "serve", self.config, "--port", "{port}"]
        super().__init__([*command, *flags], folder, install="", env=env)
        self.ready = lambda _: " on http://" in self.output()
        self.url = f"http://{HOST}:{self.port}"

    def reload(self, config=None):
        if config is not None:
            self.config.write_text(config)
        self.process.send_signal(signal.SIGHUP)

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def workers(self):
        pid = self.process.pid
        return set(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))

    def metric(self, name, **labels):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"{self.url}/metrics", timeout=PATIENCE) as response:
            return total(response.read().decode(), name, **labels)

    def records(self):
        lines = (self.folder / "outcomes.jsonl").read_text().splitlines()
        return [json.loads(line) for line in lines]
