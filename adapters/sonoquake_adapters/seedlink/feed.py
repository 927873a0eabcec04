"""A live feed that reconnects by itself and resumes each station by sequence number."""

import logging
import math
import queue
import threading
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import lru_cache
from typing import Any

from sonoquake_adapters.packets import matcher
from sonoquake_adapters.seedlink.connection import (
    SEQUENCE_NUMBERS,
    Connection,
    parse_address,
    selectors_by_station,
    time_text,
)
from sonoquake_adapters.seedlink.history import History
from sonoquake_schemas import limits
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.waveforms import Packet

log = logging.getLogger(__name__)

_MOST_BATCHES = 64
_MOST_PER_POLL = 10_000
_GATHER_S = 0.02
_FULL_BATCH = 100
_LONGEST_RETRY_S = 10.0

_station = lru_cache(maxsize=limits.CHANNELS)(station_of)


class SeedLinkFeed:
    """`patterns` are `NET.STA.LOC.CHA` with `?` and `*`; none means everything.

    A thread reads ahead by a bounded amount, after which the server keeps the data. After `quiet_s` of silence the
    server is asked for a sign of life, and after as long again the connection counts as dead.
    """

    def __init__(
        self, address: str, patterns: Sequence[str] = (), quiet_s: float = 15.0, retry_s: float = 0.25
    ) -> None:
        self._address = parse_address(address)
        self.name = "{}:{}".format(*self._address)
        self._selectors = selectors_by_station(patterns or ["*"])
        self._wanted = matcher(patterns or ["*"])
        self._quiet_s, self._retry_s = quiet_s, retry_s
        self._histories: dict[str, History] = {}
        self._following: dict[str, int] = {}
        self._since: float | None = None
        self._batches: queue.Queue[list[tuple[int, Packet]]] = queue.Queue(_MOST_BATCHES)
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        self._connection: Connection | None = None
        self._said: set[str] = set()

    def start(self, position: Any, since: float | None) -> None:
        self.close()
        position = position if isinstance(position, dict) else {}
        self._since = position.get("since", since)
        self._following = dict(position.get("stations", {})) if position.get("server") == self.name else {}
        self._histories = {station: History(sequence) for station, sequence in self._following.items()}
        self._stop, self._batches = threading.Event(), queue.Queue(_MOST_BATCHES)
        self._thread = threading.Thread(target=self._run, args=[self._stop], name="seedlink", daemon=True)
        self._thread.start()

    def poll(self, timeout_s: float) -> list[Packet] | None:
        packets: list[Packet] = []
        with suppress(queue.Empty):
            while len(packets) < _MOST_PER_POLL:
                for sequence, packet in self._batches.get(not packets, max(timeout_s, 0)):
                    station = _station(packet.seed_id)
                    if (history := self._histories.get(station)) is None:
                        history = self._histories[station] = History(sequence)
                    history.add(sequence, packet.end)
                    packets.append(packet)
        return packets

    def position(self, since: float) -> Any:
        sequences = {station: history.sequence(since) for station, history in self._histories.items()}
        stations = {station: sequence for station, sequence in sequences.items() if sequence is not None}
        return {"server": self.name, "stations": stations} | ({"since": since} if math.isfinite(since) else {})

    def close(self) -> None:
        self._stop.set()
        if connection := self._connection:
            connection.interrupt()
        if self._thread:
            self._thread.join(1.0)

    def _run(self, stop: threading.Event) -> None:
        self._wait_s = self._retry_s
        while not stop.is_set():
            try:
                with closing(Connection(self._address, self._quiet_s)) as self._connection:
                    if not stop.is_set():
                        self._subscribe(self._connection)
                        self._receive(self._connection, stop)
            except OSError as error:
                if not stop.is_set():
                    self._say(f"is away ({(error.strerror or str(error)).lower()}), and is tried until it is back")
            except Exception:  # an unattended feed must outlive anything that a server sends
                log.exception("The connection to the SeedLink server %s is started anew.", self.name)
            stop.wait(self._wait_s)
            self._wait_s = min(2 * self._wait_s, _LONGEST_RETRY_S)

    def _say(self, news: str) -> None:
        if news not in self._said:
            self._said.add(news)
            log.warning("The SeedLink server %s %s.", self.name, news)

    def _actions(self, station: str) -> list[str]:
        by_number = [f"DATA {self._following[station]:06X}"] if station in self._following else []
        by_time = [] if self._since is None or not math.isfinite(self._since) else [f"TIME {time_text(self._since)}"]
        return [*by_number, *by_time, "DATA"]

    def _subscribe(self, connection: Connection) -> None:
        connection.hello()
        taken = set(connection.subscribe(self._selectors, self._actions, list(self._following)))
        if not taken:
            raise ConnectionError("it has none of the stations")
        if connection.refuses_times:
            self._say("does not allow time windows, so stations without a sequence number start from now")
        refused = [station for station in self._selectors if station not in taken]
        if refused:
            self._say(f"does not have {', '.join(refused[:20])}{', ...' * (len(refused) > 20)}")
        connection.send("END")

    def _receive(self, connection: Connection, stop: threading.Event) -> None:
        asked = False
        while not stop.is_set() and not connection.frames.ended:
            try:
                received = connection.receive()
            except TimeoutError:
                if asked:
                    raise TimeoutError("it does not answer") from None
                connection.send("INFO ID")
                asked = True
                continue
            asked = False
            if connection.frames.decoder.damaged:
                self._say("sends damaged records, which are left out")
            if received:
                self._hand_over(received, stop)
            if len(received) < _FULL_BATCH:
                stop.wait(_GATHER_S)  # waking for each packet would cost more than decoding it

    def _hand_over(self, received: list[tuple[int, Packet]], stop: threading.Event) -> None:
        self._wait_s = self._retry_s
        if away := {news for news in self._said if news.startswith("is away")}:
            self._said -= away
            log.warning("The SeedLink server %s is back.", self.name)
        batches, batch = self._batches, [entry for entry in received if self._wanted(entry[1].seed_id)]
        while batch and not stop.is_set():
            with suppress(queue.Full):
                batches.put(batch, timeout=0.2)
                for sequence, packet in batch:
                    self._following[_station(packet.seed_id)] = (sequence + 1) % SEQUENCE_NUMBERS
                return
