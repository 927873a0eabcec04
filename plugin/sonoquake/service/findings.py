"""What `doctor` finds, in any host."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.settings import Settings


@dataclass(frozen=True, slots=True)
class Finding:
    """An `error` keeps results from coming, and a `warning` makes them worse. Both come with a remedy."""

    level: Literal["ok", "warning", "error"]
    subject: str
    text: str
    remedy: str = ""


def some(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def report(findings: Iterable[Finding]) -> bool:
    """Prints each finding as it comes, and tells whether there was no error."""
    is_well = True
    for finding in findings:
        print(f"{finding.level:<8}{finding.subject}: {finding.text}", flush=True)
        if finding.remedy:
            print(f"{'':<8}Remedy: {finding.remedy}")
        is_well &= finding.level != "error"
    return is_well


def check_model(settings: Settings, how_to_train: str) -> Iterator[Finding]:
    """`how_to_train` is the host's own way to a model."""
    from sonoquake.learning.model import Model

    if not settings.model:
        level: Literal["warning", "error"] = "error" if settings.mode == "classify" else "warning"
        yield Finding(level, "model", "None is set, so nothing gets a class.", how_to_train)
        return
    try:
        model = Model.load(settings.model)
    except (InputError, OSError) as error:
        yield Finding("error", "model", str(error), f"Set `model` to a file that `train` wrote. {how_to_train}")
        return
    yield Finding("ok", "model", f"{model.id} knows {', '.join(model.classes)}.")
