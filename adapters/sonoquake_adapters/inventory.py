"""Station metadata from StationXML, from a table of positions, or from any other format that ObsPy reads."""

import gzip
import io
import logging
import math
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sonoquake_adapters.stationxml import ground_unit, read_stationxml
from sonoquake_schemas import limits
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.sensors import clean_seed_id, why_not_seismic
from sonoquake_schemas.stations import Channel, Stations
from sonoquake_schemas.tables import read_table
from sonoquake_schemas.xmltext import closed_elements

log = logging.getLogger(__name__)


class _Oddities:
    """Gathers what is odd, so that each kind gives one warning however many channels have it."""

    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, oddity: str, name: str) -> None:
        self._names[oddity][name] = None

    def warn(self, source: object) -> None:
        for oddity, names in self._names.items():
            more = f" and {len(names) - 8} more" if len(names) > 8 else ""
            log.warning("%s: these %s: %s%s.", source, oddity, ", ".join(list(names)[:8]), more)


def read_inventory(path: str | Path) -> Stations:
    """Of a file, or of all XML files in a folder."""
    path, oddities = Path(path), _Oddities()
    files = sorted(path.glob("*.xml")) if path.is_dir() else [path]
    return _stations((channel for file in files for channel in _channels(file, oddities)), path, oddities)


def stations_from(inventory: Any) -> Stations:
    """Of an ObsPy `Inventory`."""
    oddities = _Oddities()
    channels = list(_of_obspy(inventory, oddities))
    return _stations(channels, "The inventory", oddities) if channels else Stations()


def warn_of_missing_metadata(stations: Stations, spans: Mapping[str, Sequence[tuple[float, float]]]) -> None:
    """One warning for each way in which the metadata fails to cover the data, whose `spans` are an archive's."""
    oddities = _Oddities()
    for seed_id, times in spans.items() if len(stations) else ():
        for time in (times[0][0], times[-1][1] - 1e-3):
            site, channel = stations.site(seed_id, time), stations.channel(seed_id, time)
            if site is None:
                oddities.add("are not in it, and take no part in locations", station_of(seed_id))
            elif not site.start <= time < site.end:
                oddities.add("have no epoch at the data's time, and keep their nearest position", station_of(seed_id))
            elif channel is None or not channel.sensitivity:
                oddities.add("have no response, and give no local magnitude", seed_id)
    oddities.warn("The inventory")


def _stations(channels: Iterable[Channel], source: object, oddities: _Oddities) -> Stations:
    """Of epochs that overlap, the one that starts later counts: the earlier was most likely left open."""
    ordered = sorted(dict.fromkeys(channels), key=lambda channel: (channel.seed_id, -channel.start))
    if not ordered:
        raise InputError(f"{source} holds no station with a position.")
    for channel, later in zip(ordered, [None, *ordered], strict=False):
        if not channel.seed_id.split(".")[0]:
            oddities.add("have no network code, and are matched by their station code", station_of(channel.seed_id))
        seismic = not why_not_seismic(channel.seed_id, channel.rate_hz or 100.0)
        if seismic and later and later.seed_id == channel.seed_id and later.start < channel.end - 1:
            oddities.add("have epochs that overlap, of which the later counts", channel.seed_id)
    oddities.warn(source)
    return Stations(ordered)


def _channels(path: Path, oddities: _Oddities) -> Iterator[Channel]:
    data = limits.read_limited(path, "an inventory", limits.XML_BYTES)
    if data.startswith(b"\x1f\x8b"):
        data = _unzipped(data, path)
    head = data[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if head.startswith(b"<"):
        data = data.lstrip(b" \t\r\n")
        if b"FDSNStationXML" in head:
            return read_stationxml(io.BytesIO(data), path, oddities.add)
        for element in closed_elements(io.BytesIO(data), path):
            element.clear()
        if b"<!ENTITY" in data.replace(b"\0", b""):
            raise InputError(f"{path} declares XML entities, which an inventory may not.")
    elif b"lat" in head.lower() and b"B050F" not in head and not head[:6].isdigit():
        return _of_table(path)
    return _of_obspy(_read_with_obspy(data, path), oddities)


def _unzipped(data: bytes, path: Path) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.XML_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged or truncated compressed file.") from None
    if len(content) > limits.XML_BYTES:
        raise limits.too_large(path, "an unpacked inventory", limits.XML_BYTES)
    return content


def _read_with_obspy(data: bytes, path: Path) -> Any:
    import obspy

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return obspy.read_inventory(io.BytesIO(data))
    except Exception:  # each format fails in its own way
        raise InputError(f"{path} is not station metadata in a known format, such as StationXML.") from None


def _of_obspy(inventory: Any, oddities: _Oddities) -> Iterator[Channel]:
    file = io.BytesIO()
    inventory.write(file, format="STATIONXML")
    file.seek(0)
    return read_stationxml(file, "The inventory", oddities.add)


def _of_table(path: Path) -> Iterator[Channel]:
    """The text format of FDSN station services, or a user's own list with the same column names."""
    optional = ["network", "location", "channel", "elevation", "elevation_m", "azimuth", "dip"]
    optional += ["scale", "scale_units", "sample_rate", "start_time", "end_time"]
    for row in read_table(path, ["station", "latitude", "longitude"], optional):
        network, _, station = row.text("station").rpartition(".")
        seed_id = clean_seed_id(row["network"].rstrip(".") or network, station, row["location"], row["channel"])
        position = row.number("latitude", -90, 90), row.number("longitude", -180, 360)
        elevation_m = row.optional_number("elevation_m" if row["elevation_m"] else "elevation", -12_000, 12_000) or 0.0
        start, end = row.optional_time("start_time"), row.optional_time("end_time")
        epoch = -math.inf if start is None else start, math.inf if end is None else end
        azimuth, dip, rate_hz = (row.optional_number(column) for column in ("azimuth", "dip", "sample_rate"))
        unit, sensitivity = ground_unit(row["scale_units"], row.optional_number("scale") or None)
        yield Channel(seed_id, *position, elevation_m, *epoch, azimuth, dip, rate_hz, sensitivity, unit)
