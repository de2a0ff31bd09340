"""Print pip constraints that pin each dependency to its lower bound."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
sys.stdout.writelines(f"{line.replace('>=', '==')}\n" for line in project["dependencies"])
