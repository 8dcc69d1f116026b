"""Print pip constraints that hold each dependency to the lowest version that we allow."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [needs for name, needs in project["optional-dependencies"].items() if name != "dev"]
for needs in [project["dependencies"], *extras]:
    for requirement in needs:
        bound = re.match(r"([\w.-]+)>=([\d.]+)", requirement)
        if not bound:
            raise SystemExit(f"pyproject.toml: {requirement} has no lower bound")
        print(f"{bound[1]}=={bound[2]}")
