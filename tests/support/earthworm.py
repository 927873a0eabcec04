"""Rings of our own in real System V memory, trace messages, and a folder of parameters that names them."""

import ctypes
import random
import struct
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sonoquake_adapters.earthworm.batches import Logo, Message
from sonoquake_adapters.earthworm.messages import scnl
from sonoquake_adapters.earthworm.ring import Reader
from sonoquake_adapters.earthworm.sysv import checked, libc

_CREATE_NEW, _REMOVE, _GET_VALUE, _SET_VALUE = 0o3600, 0, 12, 16
TYPES = {
    "ERROR": 2,
    "HEARTBEAT": 3,
    "ACK": 6,
    "PICK_SCNL": 8,
    "CODA_SCNL": 9,
    "HYP2000ARC": 14,
    "TRACEBUF2": 19,
    "TRACEBUF": 20,
    "TRIGLIST_SCNL": 33,
    "CANCELEVENT": 114,
    "QUAKEML": 201,
    "WILDCARD": 0,
}
CAPTURED = Path(__file__).parents[1] / "adapters" / "earthworm" / "captured"
CAPTURED_QUAKE = (100, 2, -3, 6)
MODULE, INSTALLATION = 200, 255
TRACE = Logo(TYPES["TRACEBUF2"], 135, INSTALLATION)
_CODES = {"<i2": "i2", "<i4": "i4", "<f4": "f4", "<f8": "f8", ">i2": "s2", ">i4": "s4", ">f4": "t4", ">f8": "t8"}


def free_key():
    while True:
        key = random.SystemRandom().randrange(2**24, 2**31)
        if libc.shmget(key, 0, 0) == -1 and libc.semget(key, 0, 0) == -1:
            return key


@contextmanager
def new_ring(size=2**20, bits=64, counter=0):
    """Yields its key. It is laid out as startstop does it, without our own code; both counters start at `counter`."""
    key = free_key()
    memory = checked(libc.shmget(key, size, _CREATE_NEW))
    try:
        checked(libc.semctl(checked(libc.semget(key, 1, _CREATE_NEW)), 0, _SET_VALUE, 1))
        form = "=qQQQi4x" if bits == 64 else "=iIIIi"
        head = struct.pack(form, size, size - struct.calcsize(form), counter, counter, 0)
        address = checked(libc.shmat(memory, None, 0))
        ctypes.memmove(address, head, len(head))
        libc.shmdt(address)
        yield key
    finally:
        remove_ring(key)


def remove_ring(key):
    if (memory := libc.shmget(key, 0, 0)) != -1:
        libc.shmctl(memory, _REMOVE, None)
    if (semaphore := libc.semget(key, 0, 0)) != -1:
        libc.semctl(semaphore, 0, _REMOVE)


def is_locked(key):
    return checked(libc.semctl(checked(libc.semget(key, 1, 0)), 0, _GET_VALUE)) == 0


def messages_in(ring, kind="WILDCARD"):
    return [m for batch in iter(Reader(ring).read, None) for m in batch.matching([Logo(TYPES[kind])])]


def trace(packet, dtype="<i4", version=b"20", logo=TRACE):
    station, channel, network, location = (code.encode() for code in scnl(packet.seed_id))
    count = len(packet.samples)
    times = packet.start, packet.start + (count - 1) / packet.rate_hz, packet.rate_hz
    codes = station, network, channel, location, version, _CODES[dtype].encode()
    head = struct.pack(f"{dtype[0]}iiddd7s9s4s3s2s3s4x", 0, count, *times, *codes)
    return Message(logo, head + np.asarray(packet.samples).astype(dtype).tobytes())


def write_params(folder, monkeypatch, **ring_keys):
    """The host's tables, and its environment."""
    for name in ("params", "log"):
        (folder / name).mkdir(exist_ok=True)
    installations = f"Installation INST_WILDCARD 0\nInstallation INST_UNKNOWN {INSTALLATION}  # ours\n"
    (folder / "params" / "earthworm_global.d").write_text(installations)
    lines = [f"Ring {name} {key}" for name, key in ring_keys.items()]
    lines += [f"Message TYPE_{name} {number}" for name, number in TYPES.items()]
    lines += ["Module MOD_WILDCARD 0", "Module MOD_PICK_EW 99", f"Module MOD_SONOQUAKE {MODULE}"]
    (folder / "params" / "earthworm.d").write_text("\n".join(lines) + "\n")
    for name, value in {"PARAMS": folder / "params", "LOG": folder / "log", "DATA_DIR": folder / "data"}.items():
        monkeypatch.setenv(f"EW_{name}", str(value))
    monkeypatch.setenv("EW_INSTALLATION", "INST_UNKNOWN")
    return folder / "params"


def site_line(channel):
    """In station format 2 of Hypoinverse."""
    station, code, network, location = scnl(channel.seed_id)
    north, east = (divmod(round(abs(degrees) * 600_000), 600_000) for degrees in (channel.latitude, channel.longitude))
    place = f"{north[0]:2d} {north[1] / 1e4:7.4f}{'NS'[channel.latitude < 0]}"
    place += f"{east[0]:3d} {east[1] / 1e4:7.4f}{'EW'[channel.longitude < 0]}{channel.elevation_m:4.0f}"
    return f"{station:<5} {network:<2}  {code:<3}  {place}0.0     0.00  0.00  0.00  0.00 3  0.00{location}\n"
