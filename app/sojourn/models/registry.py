"""Every model, by name. A model is a folder in this package, whose `model.py` defines `MODEL`."""

import functools
import operator
import pkgutil
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Any, get_args

from pydantic import Field

import sojourn.models
from sojourn.models.base import Model, System
from sojourn.results.measures import SERVICE_LEVEL, Measure, Variable


def _discovered() -> dict[str, Model[Any]]:
    folders = (found for found in pkgutil.iter_modules(sojourn.models.__path__) if found.ispkg)
    modules = (f"{sojourn.models.__name__}.{folder.name}.model" for folder in folders)
    models = [import_module(module).MODEL for module in modules if find_spec(module)]
    models.sort(key=lambda model: model.rank)
    return {get_args(model.system.model_fields["model"].annotation)[0]: model for model in models}


MODELS = _discovered()
_SYSTEMS: list[type[System]] = [model.system for model in MODELS.values()]

ALL_MEASURES: dict[str, Measure] = {
    **{name: measure for system in _SYSTEMS for name, measure in system.all_measures.items()},
    SERVICE_LEVEL.name: SERVICE_LEVEL,
}
ALL_VARIABLES: dict[str, Variable] = {
    name: variable for system in _SYSTEMS for name, variable in system.distributions.items()
}

if TYPE_CHECKING:
    AnySystem = System
else:
    AnySystem = Annotated[functools.reduce(operator.or_, _SYSTEMS), Field(discriminator="model")]
