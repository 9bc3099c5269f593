"""Prints each lower bound of pyproject.toml as an exact pin, for `make test-oldest`."""

import re
import sys
import tomllib
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
project = tomllib.loads(text)["project"]
pins = []
for requirement in project["dependencies"] + project["optional-dependencies"]["dask"]:
    found = re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)(?:,.*)?", requirement)
    if found is None:
        sys.exit(f"Give {requirement} a lower bound in pyproject.toml, as in name>=1.2.")
    pins.append(f"{found[1]}=={found[2]}")
print(*pins)
