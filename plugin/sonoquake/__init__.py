"""Detects, picks, classifies and locates seismic events. What `__all__` names is public; all else may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sonoquake.version import __version__

if TYPE_CHECKING:
    from sonoquake.api import classify, load, scan, train
    from sonoquake.learning.model import Model
    from sonoquake_schemas.errors import InputError
    from sonoquake_schemas.records import Verdict

__all__ = ["InputError", "Model", "Verdict", "__version__", "classify", "load", "scan", "train"]


def __getattr__(name: str) -> Any:
    """The calls are imported at their first use, so that the command line starts quickly."""
    if name in __all__:
        return getattr(import_module("sonoquake.api"), name)
    raise AttributeError(f"module 'sonoquake' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
