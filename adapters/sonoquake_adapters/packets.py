"""Cutting, joining and choosing packets."""

import math
import re
from collections.abc import Callable, Iterable
from fnmatch import translate
from functools import cache
from itertools import groupby

import numpy as np

from sonoquake_schemas.waveforms import Packet

_SAME_RATE = 1e-4


def first_sample(packet: Packet, time: float) -> int:
    """The index of the first sample at or after `time`, within the packet. Times are good to a microsecond."""
    return math.ceil(min(max((time - packet.start - 1e-6) * packet.rate_hz, 0), len(packet.samples)))


def part(packet: Packet, first: int, last: int | None = None) -> Packet:
    return Packet(packet.seed_id, packet.start + first / packet.rate_hz, packet.rate_hz, packet.samples[first:last])


def cut(packets: Iterable[Packet], start: float, end: float) -> list[Packet]:
    """The samples from `start` up to, but not at, `end`."""
    bounds = ((packet, first_sample(packet, start), first_sample(packet, end)) for packet in packets)
    return [part(packet, first, last) for packet, first, last in bounds if first < last]


def join(packets: Iterable[Packet]) -> list[Packet]:
    """One packet for each contiguous run, by channel and time. Where packets overlap, the earlier one counts."""
    joined: list[Packet] = []
    ordered = sorted(packets, key=lambda packet: (packet.seed_id, packet.start))
    for _, channel in groupby(ordered, key=lambda packet: packet.seed_id):
        runs: list[list[Packet]] = []
        end = -math.inf
        for packet in channel:
            if packet.start < end - 0.5 / packet.rate_hz:
                packet = part(packet, round((end - packet.start) * packet.rate_hz))
            if not len(packet.samples):
                continue
            rate_hz = runs[-1][0].rate_hz if runs else math.inf
            if abs(packet.rate_hz / rate_hz - 1) < _SAME_RATE and abs(packet.start - end) * rate_hz <= 0.5:
                runs[-1].append(packet)
            else:
                runs.append([packet])
            end = packet.end
        joined += map(_one_packet, runs)
    return joined


def _one_packet(run: list[Packet]) -> Packet:
    if len(run) == 1:
        return run[0]
    return Packet(run[0].seed_id, run[0].start, run[0].rate_hz, np.concatenate([packet.samples for packet in run]))


def split_pattern(pattern: str) -> list[str]:
    """The four codes of `NET.STA.LOC.CHA`; those that are left out match anything."""
    codes = [*pattern.strip().split("."), "*", "*", "*"][:4]
    codes[2] = "" if codes[2] == "--" else codes[2]
    return codes


def matcher(patterns: Iterable[str] | None) -> Callable[[str], bool]:
    """Tells whether a channel matches any of the patterns, which may hold `?` and `*`. None matches all."""
    full = {".".join(split_pattern(pattern)) for pattern in (["*"] if patterns is None else patterns)}
    wild = [translate(pattern) for pattern in sorted(full) if "*" in pattern or "?" in pattern]
    expression = re.compile("|".join(wild) or "(?!)")
    return cache(lambda seed_id: seed_id in full or bool(expression.match(seed_id)))
