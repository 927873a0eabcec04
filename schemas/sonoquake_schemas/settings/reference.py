"""Writes the reference page: `python -m sonoquake_schemas.settings.reference > docs/settings.md`."""

import itertools
import json
from collections.abc import Iterable, Iterator

from sonoquake_schemas.settings.describe import Entry, describe, section_of
from sonoquake_schemas.settings.main import Binding, Settings

_INTRODUCTION = """\
# Settings

<!-- Made from the settings schema by `make docs`. -->

`--config FILE` reads them from YAML, and a command's options override them. In SeisComP they are in scconfig, and in
Earthworm in `sonoquake.d`. `etc/sonoquake.yaml` is an example; [tuning](tuning.md) says what to change when.
"""


def reference_page() -> str:
    lines = [_INTRODUCTION]
    for section, entries in itertools.groupby(describe(Settings), lambda entry: entry.name.rpartition(".")[0]):
        own = list(entries)
        if own[0].name == "stations":
            lines += ["## `stations`", "", own[0].text, "", *_table(describe(Binding))]
        elif section:
            about = section_of(Settings.model_fields[section.partition(".")[0]].annotation).__doc__
            lines += [f"## `{section}`", "", about or "", "", *_table(own)]
        else:
            lines += ["## General", "", *_table(own)]
    return "\n".join(lines)


def _table(entries: Iterable[Entry]) -> Iterator[str]:
    yield from ("| Setting | Default | Meaning |", "|---|---|---|")
    for entry in entries:
        default = (
            "" if entry.default in (None, "", [], {}) else f"`{json.dumps(entry.default).strip(chr(34))}` {entry.unit}"
        )
        choices = f" One of {', '.join(f'`{choice}`' for choice in entry.choices)}." if entry.choices else ""
        text = entry.text.replace("|", "\\|")
        yield f"| `{entry.name}` | {default.strip()} | {text}{choices} |"
    yield ""


if __name__ == "__main__":
    print(reference_page(), end="")
