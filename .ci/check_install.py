"""Run outside the checkout, where only the wheel and its declared dependencies are installed."""

import importlib
import math
import pkgutil
import sys
from pathlib import Path

import sojourn

package = Path(sojourn.__file__).parent
assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy"

for module in pkgutil.walk_packages([str(package)], "sojourn."):
    if module.name != "sojourn.__main__":
        importlib.import_module(module.name)
# Celery loads this only when it first connects.
importlib.import_module("kombu.transport.redis")

source = Path(__file__).parents[1] / "app" / "sojourn"
missing = [path for path in (source / "web").rglob("*") if not (package / path.relative_to(source)).exists()]
assert not missing, f"the wheel lacks {missing}"

system = {"model": "mg1", "arrival_rate": 0.8, "service": {"type": "exponential", "mean": 1}}
assert math.isclose(sojourn.solve({"system": system})["measures"]["mean_wait"], 4)
print("The installed wheel works.")
