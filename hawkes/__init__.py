"""Find which event streams move together, which trigger which, and what comes next."""

from importlib import import_module
from typing import Any

from hawkes.estimators import registry as _registry

__version__ = "0.1.0"

# Each is imported on first use, so that `import hawkes` and `hawkes --help` stay quick.
# Type checkers read __init__.pyi, which scripts/public_api.py writes from this list.
_EXPORTS = (
    "data.events.Events",
    "errors.HawkesError",
    "errors.HawkesWarning",
    "estimators.clustering.estimator.StreamClustering",
    "estimators.moments.cumulants.cumulants",
    "io.reading.read",
    "io.writing.write",
    "loading.load",
    "models.model.HawkesModel",
    *(path for path in _registry.METHODS.values() if path.startswith("estimators.")),
)
_SUBPACKAGES = ("analysis", "datasets", "neural", "report", "univariate")
_PATHS = {path.rpartition(".")[2]: path for path in _EXPORTS}

__all__ = sorted(_PATHS)


def __getattr__(name: str) -> Any:
    if name in _PATHS:
        return _registry.imported(_PATHS[name])
    if name in _SUBPACKAGES:
        return import_module(f"hawkes.{name}")
    raise AttributeError(f"module 'hawkes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]
