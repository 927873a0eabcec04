"""A window of time from a SeedLink server's buffer."""

from collections.abc import Sequence
from contextlib import closing, suppress

from sonoquake_adapters.packets import cut, join, matcher
from sonoquake_adapters.seedlink.connection import Connection, parse_address, selectors_by_station, time_text
from sonoquake_schemas.waveforms import Packet

_OVERSHOOT_S = 600.0


class SeedLinkFetch:
    """A server waits for the data of a window that is not over; after `quiet_s` of silence, what has come is taken."""

    def __init__(self, address: str, quiet_s: float = 5.0) -> None:
        self._address, self._quiet_s = parse_address(address), quiet_s

    def fetch(self, patterns: Sequence[str], start: float, end: float) -> list[Packet]:
        stations, wanted = selectors_by_station(patterns), matcher(patterns)
        window = [f"TIME {time_text(start)} {time_text(end + 1)}"]
        packets: list[Packet] = []
        with closing(Connection(self._address, self._quiet_s)) as connection:
            connection.hello()
            if not connection.subscribe(stations, lambda _: window):
                if connection.refuses_times:
                    raise PermissionError(
                        "the SeedLink server {}:{} does not allow time windows".format(*self._address)
                    )
                return []
            connection.send("END")
            with suppress(TimeoutError):
                while not connection.frames.ended:
                    received = [packet for _, packet in connection.receive()]
                    packets += cut((packet for packet in received if wanted(packet.seed_id)), start, end)
                    if received and min(packet.start for packet in received) > end + _OVERSHOOT_S:
                        break  # the server ignores the end of the window
        return join(packets)
