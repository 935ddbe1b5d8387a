"""From a file of measurements to a time law."""

from collections.abc import Mapping
from typing import Any

from sojourn.files.options import FitOptions
from sojourn.spec.parsing import validate


def fit(data: bytes, options: Mapping[str, Any]) -> dict[str, Any]:
    """The reply of `/v1/fit`. `options` are the fields of `FitOptions`."""
    # Imported here, so that naming the options loads no scipy.
    from sojourn.fitting.answer import reply_to

    return dict(reply_to(data, validate(FitOptions, dict(options))))


__all__ = ["FitOptions", "fit"]
