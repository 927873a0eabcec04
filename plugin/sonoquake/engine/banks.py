"""Feeds the detectors. Tracks with the same detector, rate and number of new samples go in as one block."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sonoquake import methods
from sonoquake.detectors.base import Context, Detector, RateTooLow, Trigger
from sonoquake.engine.tracks import Track
from sonoquake_schemas.records import Detection
from sonoquake_schemas.settings import Binding, Settings

_USUAL_RATE_HZ = 100.0


@dataclass(eq=False)
class _Bank:
    name: str
    detector: Detector
    tracks: dict[int, Track] = field(default_factory=dict)
    free_rows: list[int] = field(default_factory=list)


class Banks:
    def __init__(self, settings: Settings, context: Context, report: Callable[[str, str], None]) -> None:
        self._settings, self._context, self._report = settings, context, report
        self.deaf: set[str] = set()
        """The channels that are too slow for their detector."""
        self._banks: dict[object, _Bank | str] = {}
        self._bank_of: dict[Track, _Bank] = {}
        # Bad names and parameters show at the start, and not when a station first delivers.
        bindings = [binding for binding in (Binding(), *settings.stations.values()) if binding.enabled]
        usual = [bank.detector for b in bindings if isinstance(bank := self._bank(b, _USUAL_RATE_HZ), _Bank)]
        self.latency_s = max((detector.latency_s for detector in usual), default=0.0)
        self.memory_s = max((detector.memory_s for detector in usual), default=0.0)

    def detect(self, tracks: Iterable[Track]) -> Iterator[tuple[Track, Detection]]:
        """Run the detectors over all that is ready."""
        blocks: dict[tuple[_Bank, int], list[Track]] = defaultdict(list)
        ending = []
        for track in tracks:
            bank = None if track.detected else self._bank_of.get(track) or self._begin(track)
            if bank is None:
                track.fed, track.detected = track.ready, track.ended
                continue
            last = track.ready
            if bank.detector.components == 3 and track.channel is track.sensor.vertical:
                grid = track.run.grid
                last = max(grid.index(track.sensor.complete_to(track.run, grid.time(last))), track.fed)
            if last > track.fed:
                blocks[bank, last - track.fed].append(track)
            if track.ended and last == track.ready:
                ending.append((bank, track))
        for (bank, length), members in blocks.items():
            for trigger in self._feed(bank, members, length):
                yield _detection(bank, trigger)
        for bank, track in ending:
            for trigger in bank.detector.finish(track.row):
                yield _detection(bank, trigger)
            self._end(bank, track)

    def note_habits(self) -> None:
        """Bring each sensor's `habit` up to date."""
        for track, bank in self._bank_of.items():
            track.sensor.habit = bank.detector.habit(track.row)

    def _feed(self, bank: _Bank, members: list[Track], length: int) -> list[Trigger]:
        if bank.detector.components == 1:
            pieces = [track.run.samples(track.fed, track.fed + length) for track in members]
            block = (pieces[0] if len(pieces) == 1 else np.concatenate(pieces)).reshape(len(members), length)
        else:
            block = np.zeros((len(members), 3, length), np.float32)
            for components, track in zip(block, members, strict=True):
                components[0] = track.run.samples(track.fed, track.fed + length)
                if track.channel is track.sensor.vertical:
                    track.sensor.fill_horizontals(track.run, track.fed, components[1:])
        for track in members:
            track.fed += length
        try:
            return bank.detector.feed(np.array([track.row for track in members], np.int64), block)
        except Exception as error:  # a detector from outside must not stop the stations that use another
            for track in members:
                self._report(track.channel.seed_id, f"the detector {bank.name} failed ({error!r}) and starts again")
                bank.detector.reset(track.row, track.channel.seed_id, track.fed)
            return []

    def _begin(self, track: Track) -> _Bank | None:
        bank = self._bank(track.sensor.binding, track.run.grid.rate_hz)
        if isinstance(bank, str):
            self.deaf.add(track.channel.seed_id)
            self._report(track.channel.seed_id, bank)
            return None
        self.deaf.discard(track.channel.seed_id)
        track.row = bank.free_rows.pop() if bank.free_rows else len(bank.tracks)
        bank.tracks[track.row], self._bank_of[track] = track, bank
        bank.detector.reset(track.row, track.channel.seed_id, track.fed)
        if track.sensor.habit is not None:
            bank.detector.adopt(track.row, track.sensor.habit)
        return bank

    def _end(self, bank: _Bank, track: Track) -> None:
        track.sensor.habit = bank.detector.habit(track.row)
        track.detected = True
        del bank.tracks[track.row], self._bank_of[track]
        bank.free_rows.append(track.row)

    def _bank(self, binding: Binding, rate_hz: float) -> _Bank | str:
        """The bank of a station's detector at a rate, or why there is none."""
        settings = self._settings
        name = binding.detector or settings.detector
        parameters = (settings.detector_parameters if name == settings.detector else {}) | binding.detector_parameters
        budget = binding.false_alarms_per_day or settings.false_alarms_per_day
        key = (name, rate_hz, budget, *sorted(parameters.items()))
        if key not in self._banks:
            try:
                context = replace(self._context, false_alarms_per_day=budget)
                self._banks[key] = _Bank(name, methods.detector(name)(rate_hz, parameters, context))
            except RateTooLow:
                self._banks[key] = f"{rate_hz:g} Hz is too slow for the detector {name}, so it makes no picks"
        return self._banks[key]


def _detection(bank: _Bank, trigger: Trigger) -> tuple[Track, Detection]:
    track = bank.tracks[trigger.row]
    time = track.run.grid.time
    return track, Detection(
        seed_id=track.channel.seed_id,
        time=time(trigger.onset),
        known_at=time(trigger.declared),
        detector=bank.name,
        strength=trigger.strength,
        end=None if trigger.end is None else time(trigger.end),
        verdict=trigger.verdict,
        details=trigger.details,
    )
