"""Fails if modules import one another in a circle. An import inside a function counts too."""

import graphlib
import sys

import grimp

graph = grimp.build_graph("sojourn", exclude_type_checking_imports=True, cache_dir=None)
importers = {module: graph.find_modules_that_directly_import(module) for module in graph.modules}
try:
    graphlib.TopologicalSorter(importers).prepare()
except graphlib.CycleError as error:
    sys.exit(f"Import cycle: {' <- '.join(error.args[1])}")
print(f"No import cycle among {len(importers)} modules.")
