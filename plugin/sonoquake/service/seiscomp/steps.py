"""The steps of `sonoquake seiscomp install` and `setup`. `agree` asks the operator before another module is changed."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path

from sonoquake.service.findings import report
from sonoquake.service.harvest import harvest
from sonoquake.service.seiscomp import advice
from sonoquake.service.seiscomp.advice import Advice
from sonoquake.service.seiscomp.doctor import examine_site
from sonoquake.service.seiscomp.site import Site
from sonoquake.service.seiscomp.typed import typed_events, why_none
from sonoquake_adapters.seiscomp import install
from sonoquake_adapters.seiscomp.frames import HostError
from sonoquake_adapters.seiscomp.installation import Installation
from sonoquake_schemas.errors import InputError

MOST_EVENTS = 200
"""Of each class. More would keep the operator waiting, and teach little."""

Agree = Callable[[str], bool]
Progress = Callable[[str], AbstractContextManager[Callable[[float], None]]]


def install_files(host: Installation) -> None:
    for path in install.install(host):
        print(f"Installed {path}")


def offer(host: Installation, advised: Iterable[Advice], agree: Agree) -> None:
    for one in list(advised):
        print(f"\n{one.module}: {one.reason}", *(f"    {line}" for line in one.lines()), sep="\n")
        if agree(f"Set this for {one.module}?"):
            print(f"Written to {install.configure(host, one.module, one.assignments)}; restart {one.module}.")


def set_up(site: Site, start: float, end: float, method: str, agree: Agree, progress: Progress) -> bool:
    """Install, examples, train and doctor. Tells whether the module is ready."""
    install_files(site.host)
    classes = _learn(site, start, end, method, progress)
    offer(site.host, [*advice.for_scevent(site), *advice.for_scolv(site, classes)], agree)
    print()
    is_well = report(examine_site(Site.of(site.host, site.name)))
    if classes:
        verb = "reload" if install.is_running(site.host, site.name) else f"enable {site.name} && seiscomp start"
        print(f"\nNext: seiscomp {verb} {site.name}")
    return is_well and bool(classes)


def _learn(site: Site, start: float, end: float, method: str, progress: Progress) -> tuple[str, ...]:
    """Each run has a folder of its own, so an earlier model is never lost."""
    from sonoquake.learning.card import card_text
    from sonoquake.learning.training import train
    from sonoquake_adapters.examples import load_examples

    folder = Path(site.settings.state_dir) / "training" / time.strftime("%Y%m%dT%H%M%S", time.gmtime())
    try:
        entries, cutter = typed_events(site, start, end, most=MOST_EVENTS)
    except HostError as error:
        raise InputError(f"{error}; run `seiscomp start scmaster`, then this again.") from None
    if sentence := why_none(entries):
        print(f"\n{sentence}")
        return ()
    try:
        with progress("Cutting examples") as advance:
            harvested = harvest(entries, cutter, folder, progress=advance)
    except (InputError, OSError) as error:
        hint = "`recordstream` must reach the archive, as combined://slink/HOST;sdsarchive//PATH does"
        raise InputError(f"{hint}: {str(error).rstrip('.')}.") from None
    print(f"\nExamples in {harvested.table}:", *harvested.lines(), "", sep="\n")
    with progress("Training") as advance:
        model = train(load_examples(harvested.table), method, progress=advance)
    path = folder / "model.sqm"
    model.card["labels"] = str(harvested.table)
    model.save(path)
    print(card_text(model))
    print(f"model = {path} is written to {install.configure(site.host, site.name, {'model': [str(path)]})}.")
    return model.classes
