"""The stations' half of the engine: packets in; picks and station events out. Sensors never affect each other."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from sonoquake import methods
from sonoquake.detectors.base import Context
from sonoquake.engine.agenda import Agenda
from sonoquake.engine.banks import Banks
from sonoquake.engine.channels import Channel
from sonoquake.engine.classing import Classing
from sonoquake.engine.glitches import GuardedPicker
from sonoquake.engine.lanes import GapPolicy
from sonoquake.engine.sensors import Sensor, looks_vertical
from sonoquake.engine.tracks import Track, extend_tracks
from sonoquake_schemas.records import Change
from sonoquake_schemas.sensors import sensor_key, why_not_seismic
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Stations
from sonoquake_schemas.waveforms import Packet

log = logging.getLogger(__name__)

MAX_CHANNELS = 100_000
MAX_RATE_HZ = 20_000.0
_EARLIEST, _LATEST = -2.3e9, 7.3e9  # the years 1897 and 2201
_ROOM_FOR_A_LONGER_MODEL_S = 30.0


class StationStage:
    """`remarks` holds, for each channel that is skipped or in trouble, the reason. Each is logged once."""

    def __init__(self, settings: Settings, stations: Stations, context: Context, detect: bool = True) -> None:
        self.sensors: dict[str, Sensor] = {}
        self.channels: dict[str, tuple[Channel, Sensor]] = {}
        self.remarks: dict[str, str] = {}
        self.habits: dict[str, Any] = {}
        self.picker = GuardedPicker(methods.picker(settings.picker)(settings), stations)
        self.classing = Classing(context.model, self._report)
        self.banks = Banks(settings, context, self._report)
        self._agenda = Agenda(self.picker, self.classing, self._report)
        self._settings, self._stations, self._detect = settings, stations, detect
        self._tracks: dict[Sensor, list[Track]] = {}
        self._left_out: set[str] = set()
        classing_s = self.classing.before_s + self.classing.after_s + _ROOM_FOR_A_LONGER_MODEL_S
        self.reach_s = self.banks.latency_s + max(classing_s, self.picker.before_s + self.picker.looks_s[-1])
        """The longest stretch of data that one result is made from."""
        keep_s = max(settings.buffer_s, self.reach_s) + 2 * settings.max_lateness_s + settings.bridge_gap_s
        self.policy = GapPolicy(settings.max_lateness_s, settings.bridge_gap_s, keep_s)

    def take(self, packets: Iterable[Packet]) -> dict[Sensor, float]:
        """Buffer packets. Returns the sensors that delivered, each with the seconds of data that came."""
        delivered: dict[Sensor, float] = {}
        with np.errstate(over="ignore", invalid="ignore"):
            for packet in packets:
                start, rate_hz, samples = packet.start, packet.rate_hz, packet.samples
                found = self.channels.get(packet.seed_id) or self._admit(packet)
                if found is None or not len(samples):
                    continue
                if not (_EARLIEST < start < _LATEST and 0 < rate_hz <= MAX_RATE_HZ and samples.dtype.kind in "iuf"):
                    self._report(packet.seed_id, "packets with an impossible time, rate or sample type are skipped")
                    continue
                channel, sensor = found
                if sensor not in delivered:
                    delivered[sensor] = 0.0
                    for member in sensor.channels:
                        member.release_old_samples()
                delivered[sensor] += len(samples) / rate_hz / len(sensor.channels)
                channel.put(start, rate_hz, samples)
        return delivered

    def settle(self, sensors: Iterable[Sensor], until: float) -> None:
        """These sensors will deliver nothing more for times before `until`."""
        for sensor in sensors:
            sensor.complete_until = until
            for channel in sensor.channels:
                channel.settle(until)

    def work(self, sensors: Iterable[Sensor]) -> list[Change]:
        """Detect, pick and classify as far as the sensors' data reaches."""
        if not self._detect:
            return []
        tracks: list[Track] = []
        for sensor in sensors:
            own = self._tracks[sensor]
            extend_tracks(sensor, own, self._settings.max_lateness_s)
            tracks += own
        for track, detection in self.banks.detect(tracks):
            self._agenda.add(track, detection)
        changes: list[Change] = []
        for track in tracks:
            if track.tasks:
                changes += self._agenda.work(track)
            if track.detected and not track.tasks:
                self._tracks[track.sensor].remove(track)
        return changes

    def busy_sensors(self) -> list[Sensor]:
        """The sensors that hold any data."""
        return [s for s in self.sensors.values() if any(channel.lanes or channel.runs for channel in s.channels)]

    def next_data(self, time: float) -> float:
        """The first time from `time` on of which any channel has delivered data, sound or not."""
        first = math.inf
        for channel, _ in self.channels.values():
            spans = [(run.start_time, run.sound_time) for run in channel.runs]
            spans += [(lane.grid.time(lane.first), lane.next_time) for lane in channel.lanes]
            first = min([first, *(max(start, time) for start, end in spans if end > time)])
            if first == time:
                break
        return first

    def current_habits(self) -> dict[str, Any]:
        self.banks.note_habits()
        return self.habits | {key: sensor.habit for key, sensor in self.sensors.items() if sensor.habit is not None}

    def _admit(self, packet: Packet) -> tuple[Channel, Sensor] | None:
        seed_id = packet.seed_id
        if seed_id in self._left_out:
            return None
        if len(self.channels) + len(self._left_out) >= MAX_CHANNELS:
            self._report("*", f"there are more than {MAX_CHANNELS} channels; the rest are skipped")
            return None
        binding = self._settings.binding(seed_id)
        if not binding.enabled or not _selected(seed_id, binding.stream):
            self._left_out.add(seed_id)
            return None
        if reason := why_not_seismic(seed_id, packet.rate_hz):
            self._report(seed_id, f"skipped, because {reason}")
            return None
        key = sensor_key(seed_id)
        if key not in self.sensors:
            self.sensors[key] = Sensor(binding, self._settings.max_lateness_s)
            self.sensors[key].habit = self.habits.get(key)
            self._tracks[self.sensors[key]] = []
        channel, epoch = Channel(seed_id, self.policy), self._stations.channel(seed_id, packet.start)
        self.sensors[key].add(channel, looks_vertical(seed_id, epoch.dip_deg if epoch else None))
        self.channels[seed_id] = channel, self.sensors[key]
        return self.channels[seed_id]

    def _report(self, seed_id: str, reason: str) -> None:
        if seed_id not in self.remarks and len(self.remarks) <= MAX_CHANNELS:
            self.remarks[seed_id] = reason
            log.warning("%s: %s.", seed_id, reason)


def _selected(seed_id: str, stream: str) -> bool:
    """Whether a channel belongs to the sensor that a binding names as LOC.CHA, LOC.CH or CHA."""
    if not stream:
        return True
    location, dot, code = stream.rpartition(".")
    location = ("" if location == "--" else location) if dot else "*"
    code = f"{code[:2]}?" if len(code) in (2, 3) and "*" not in code else code
    return fnmatchcase(seed_id.split(".", 2)[-1], f"{location}.{code}")
