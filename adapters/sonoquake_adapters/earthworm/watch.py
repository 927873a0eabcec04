"""The HostEvents port: the host's own picks and located events, for classify-only."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from sonoquake_adapters.earthworm.batches import Logo, Message
from sonoquake_adapters.earthworm.hyp2000 import read_archive
from sonoquake_adapters.earthworm.inlets import Inlet
from sonoquake_adapters.earthworm.ledger import Ledger
from sonoquake_adapters.earthworm.messages import read_pick
from sonoquake_adapters.earthworm.troubles import Tally, Trouble
from sonoquake_schemas.ids import digest
from sonoquake_schemas.records import Event, Pick, Review

log = logging.getLogger(__name__)


class Watch:
    """After a restart it goes through what the rings still hold, less what it had passed on before.

    `own` is our logo for archive messages. Events of other installations have that number before their ID.
    """

    def __init__(self, inlets: Sequence[Inlet], own: Logo, ledger: Ledger) -> None:
        self.malformed = 0
        self._inlets, self._own, self._ledger = inlets, own, ledger
        self._passed_on: list[str] = []
        self._cause, self._tally = "", Tally()

    def poll(self) -> list[Pick | Event | Review]:
        # What the last call returned has been stored by now.
        with self._ledger.transaction():
            for mark in self._passed_on:
                self._ledger.note(mark, "heard")
        self._passed_on = []
        items: list[Pick | Event | Review] = []
        for batch in [batch for inlet in self._inlets for batch in inlet.take()]:
            for message in batch:
                mark = digest(message, length=24)
                is_ours = message.logo[1:] == self._own[1:]
                if not (is_ours or (batch.is_old and self._ledger.versions(mark, "heard"))):
                    self._passed_on.append(mark)
                    items += self._items(message)
        if self._tally.is_due(self.malformed):
            text = "Malformed picks and events are skipped: %d so far. The last %s."
            Trouble.MALFORMED.log(log, text, self.malformed, self._cause)
        return items

    def _items(self, message: Message) -> list[Pick | Event]:
        logo, body = message
        try:
            if logo.type != self._own.type:
                return [read_pick(body)]
            prefix = "" if logo.installation == self._own.installation else f"{logo.installation}-"
            return [archived.event for archived in read_archive(body.decode("latin-1"), prefix)]
        except ValueError as error:
            self.malformed += 1
            self._cause = f"is from module {logo.module} ({str(error)[:100]})"
            return []
