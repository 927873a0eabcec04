"""What every section of the settings is made of."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    """A group of settings. It cannot be changed, and refuses names that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def setting(default: Any, text: str, unit: str = "", **limits: Any) -> Any:
    """Declare a setting. Its text and unit appear in the reference page and in each host's configuration tool."""
    return Field(default, description=text, json_schema_extra={"unit": unit}, **limits)
