"""Files that are read whole: compressed ones, and the formats other than miniSEED, which ObsPy reads."""

import bz2
import gzip
import io
import lzma
import tarfile
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from sonoquake_adapters.files.headers import read_headers
from sonoquake_adapters.mseed import decode
from sonoquake_schemas import limits
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.sensors import clean_seed_id
from sonoquake_schemas.waveforms import Packet

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}


def packets_from(traces: Iterable[Any]) -> list[Packet]:
    """The packets of an ObsPy `Stream`. Masked samples are gaps; a trace of text gives an empty packet at rate 0."""
    packets = []
    for trace in traces:
        stats = trace.stats
        seed_id = clean_seed_id(stats.network, stats.station, stats.location, stats.channel)
        start, rate_hz = stats.starttime.timestamp, float(stats.sampling_rate)
        if trace.data.dtype.kind not in "iuf" or not 0 < rate_hz <= limits.MAX_RATE_HZ:
            packets.append(Packet(seed_id, start, 0.0, np.empty(0, np.int32)))
            continue
        samples = np.ma.getdata(trace.data)
        samples = np.ascontiguousarray(samples, samples.dtype.newbyteorder("="))
        runs = np.ma.clump_unmasked(trace.data) if np.ma.is_masked(trace.data) else [slice(0, len(samples))]
        packets += [Packet(seed_id, start + run.start / rate_hz, rate_hz, samples[run]) for run in runs if run.stop]
    return packets


def read_whole(path: Path) -> list[Packet]:
    """As `packets_from` gives them."""
    limits.check_file(path, "a waveform file that is not plain miniSEED", limits.WAVEFORM_BYTES)
    try:
        packets = _read(path, path)
        if packets is None:
            members = [_read_member(content, path) for content in _unpack(path)]
            packets = [packet for member in members for packet in member or ()] or None
    except (tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError):
        raise InputError(f"{path} is a damaged or truncated compressed file.") from None
    except OSError as error:
        raise limits.cannot_read(path, error) from None
    if packets is None:
        raise InputError(f"{path} is not a waveform file in any known format.")
    return packets


def _read(path: Path, name: Path) -> list[Packet] | None:
    """None if no format fits. ObsPy's own search would also try pickles, which run code."""
    with path.open("rb") as file:
        if file.read(3) in _OPENERS:
            return None
    from obspy.core.util.base import ENTRY_POINTS
    from obspy.core.util.misc import buffered_load_entry_point

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for form, entry in ENTRY_POINTS["waveform"].items():
            group, fits = f"obspy.plugin.waveform.{form}", False
            with suppress(Exception):  # each format's test fails in its own way on other formats
                fits = form != "PICKLE" and buffered_load_entry_point(entry.dist.name, group, "isFormat")(str(path))
            if fits:
                with suppress(Exception):
                    reader = buffered_load_entry_point(entry.dist.name, group, "readFormat")
                    if packets := packets_from(reader(str(path))):
                        return packets
                raise InputError(f"{name} is an empty, damaged or truncated {form} file.")
    return None


def _read_member(content: bytes, name: Path) -> list[Packet] | None:
    if read_headers(io.BytesIO(content)):
        return decode(content)
    with tempfile.NamedTemporaryFile(suffix=Path(name.stem).suffix) as file:
        file.write(content)
        file.flush()
        return _read(Path(file.name), name) if content else None


def _unpack(path: Path) -> Iterator[bytes]:
    room = limits.WAVEFORM_BYTES
    for member in _members(path):
        parts = []
        with member:
            while part := member.read(limits.MB):
                parts.append(part)
                room -= len(part)
                if room < 0:
                    raise limits.too_large(path, "an unpacked waveform file", limits.WAVEFORM_BYTES)
        yield b"".join(parts)


def _members(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        magic = file.read(3)
    if magic == b"PK\x03":
        with zipfile.ZipFile(path) as zipped:
            yield from (zipped.open(member) for member in zipped.infolist())
    elif tarfile.is_tarfile(path):
        with tarfile.open(path) as tar:
            yield from filter(None, (tar.extractfile(member) for member in tar if member.isfile()))
    elif magic in _OPENERS:
        yield _OPENERS[magic](path)
