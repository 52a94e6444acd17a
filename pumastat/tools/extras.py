"""Late imports of optional packages."""

import importlib
from typing import Any

from pumastat.errors import MissingExtraError


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with the '{extra}' extra. "
            f"In the pumastat folder, run: pip install '.[{extra}]'"
        ) from error
