"""Print pip constraints that pin each run-time dependency to its floor in pyproject.toml."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["dask"]:
    name, floor = requirement.split(">=")
    print(f"{name}=={floor}")
# Later ones refuse to import beside NumPy 1, which their metadata does not say.
print("pyarrow<19")
