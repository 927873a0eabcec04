"""The one settings schema. YAML, each host's configuration and the reference page all come from it."""

from sonoquake_schemas.settings.main import Binding, Settings

__all__ = ["Binding", "Settings"]
