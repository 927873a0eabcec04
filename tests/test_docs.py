"""The manual agrees with the product."""

import re
from pathlib import Path

import pytest

from sonoquake.cli import COMMANDS
from sonoquake_schemas.settings.reader import read_settings
from sonoquake_schemas.settings.reference import reference_page

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_settings_page_is_up_to_date():
    assert (ROOT / "docs" / "settings.md").read_text() == reference_page(), "run `make docs`"


def test_the_example_settings_are_valid():
    assert read_settings(ROOT / "etc" / "sonoquake.yaml").binding("XX.SUMT.00.HHZ").detector == "stalta"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(((?!\w+://)[^)#\s]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page_and_the_manual_every_command():
    readme, commands = (ROOT / "README.md").read_text(), (ROOT / "docs" / "commands.md").read_text()
    assert [page.name for page in PAGES[2:] if f"(docs/{page.name})" not in readme] == []
    assert [name for name in COMMANDS if f"`{name}" not in commands] == []
