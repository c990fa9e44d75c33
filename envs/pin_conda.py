"""Give the conda environment the locked versions of the package's own dependencies."""

import re
import tomllib
from pathlib import Path

here = Path(__file__).parent
needed = tomllib.loads((here.parent / "pyproject.toml").read_text())["project"]["dependencies"]
locked = {pin.split("==")[0].lower().replace("_", "-"): pin for pin in (here / "requirements.lock").read_text().split()}
head = (here / "environment.yaml").read_text().partition("  - pip:\n")
pins = "".join(f"      - {locked[re.split('[<>=]', name)[0]]}\n" for name in needed)
(here / "environment.yaml").write_text(head[0] + head[1] + pins)
