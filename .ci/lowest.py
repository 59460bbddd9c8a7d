"""Print pip constraints that hold each dependency at the lowest version that is allowed."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for needs in (project["dependencies"], *project["optional-dependencies"].values()):
    for bound in filter(None, (re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", n) for n in needs)):
        print(f"{bound[1]}=={bound[2]}")
