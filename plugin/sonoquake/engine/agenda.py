"""Works off a track's tasks in order of data time: the picker's looks, then the station event."""

from __future__ import annotations

import bisect
import heapq
import itertools
import math
from collections.abc import Callable
from operator import attrgetter

from sonoquake.engine.classing import Classing
from sonoquake.engine.glitches import GuardedPicker
from sonoquake.engine.tracks import Task, Track
from sonoquake.pickers.base import Undecided
from sonoquake_schemas.records import Change, Detection, Pick
from sonoquake_schemas.waveforms import Window

KNOWN_PICKS_S = 60.0
_MOST_KNOWN_PICKS = 128
_SAME_ONSET_S = 2.0
_time_of = attrgetter("time")


class Agenda:
    def __init__(self, picker: GuardedPicker, classing: Classing, report: Callable[[str, str], None]) -> None:
        self._picker, self._classing, self._report = picker, classing, report
        self._numbers = itertools.count()

    def add(self, track: Track, detection: Detection) -> None:
        self._schedule_look(track, detection, 0)

    def work(self, track: Track) -> list[Change]:
        """Do the tasks whose data has come. Where the data has ended, they make do with what there is."""
        changes: list[Change] = []
        run, sensor = track.run, track.sensor
        reached = run.grid.time(track.fed)
        if track.detected:
            reached = math.inf if run.closed else run.sound_time
        while track.tasks and track.tasks[0].due <= reached:
            needed = min(track.tasks[0].due, run.sound_time)
            if track.channel is sensor.vertical and sensor.complete_to(run, needed) < needed:
                break
            task = heapq.heappop(track.tasks)
            try:
                changes += self._station_event(track, task, task.pick) if task.pick else self._look(track, task)
            except Exception as error:  # one odd window must not stop the other channels
                self._report(track.channel.seed_id, f"a detection could not be worked on ({error!r})")
        return changes

    def _schedule_look(self, track: Track, detection: Detection, look: int) -> None:
        due = max(detection.time + self._picker.looks_s[look], detection.known_at)
        heapq.heappush(track.tasks, Task(due, next(self._numbers), detection, look))

    def _look(self, track: Track, task: Task) -> list[Change]:
        picker, sensor, detection = self._picker, track.sensor, task.detection
        start, end = detection.time - picker.before_s, detection.time + picker.looks_s[task.look]
        window = sensor.window(track.channel, track.run, start, end, detection.time)
        if window is None:
            return []
        first = bisect.bisect_left(sensor.picks, detection.time - KNOWN_PICKS_S, key=_time_of)
        known = sensor.picks[first : bisect.bisect_right(sensor.picks, task.due, first, key=_time_of)]
        picks = picker.pick(window, detection, task.look, known)
        undecided = isinstance(picks, Undecided)
        recognised = detection.verdict or "template" in detection.details
        if task.look == 0 and recognised and not any(pick.phase == "P" for pick in picks):
            picks = self._pick_at_detection(window, detection, known)
        if (picks or task.look or undecided) and task.look + 1 < len(picker.looks_s):
            self._schedule_look(track, detection, task.look + 1)
        picks = [pick for pick in picks if all(pick.id != other.id for other in known)]
        if not picks:
            return []
        for pick in picks:
            bisect.insort(sensor.picks, pick, key=_time_of)
        if len(sensor.picks) > _MOST_KNOWN_PICKS:  # keep those near the data in hand, which may be backfill
            sensor.picks = [pick for pick in sensor.picks if abs(pick.time - task.due) < 4 * KNOWN_PICKS_S]
        for pick in picks:
            if pick.phase == "P":
                due = max(self._event_end(pick, detection), task.due)
                heapq.heappush(track.tasks, Task(due, next(self._numbers), detection, pick=pick))
        at = self._known_at(track, task)
        return [Change("add", pick, at) for pick in picks]

    def _pick_at_detection(self, window: Window, detection: Detection, known: list[Pick]) -> list[Pick]:
        """A detector that names its events needs no sharp onset: its own start stands in for one."""
        taken = any(pick.phase == "P" and abs(pick.time - detection.time) < _SAME_ONSET_S for pick in known)
        if taken or self._picker.is_artefact(window, detection.time):
            return []
        identity = self._picker.identify(window.seed_id, "P", detection.time)
        return [Pick(*identity, uncertainty_s=1.0, weight=3, confidence=0.5, method=detection.detector)]

    def _event_end(self, pick: Pick, detection: Detection) -> float:
        if detection.verdict and detection.end:
            return max(detection.end, pick.time + 1)
        return pick.time + self._classing.after_s

    def _station_event(self, track: Track, task: Task, pick: Pick) -> list[Change]:
        start, end = pick.time - self._classing.before_s, self._event_end(pick, task.detection)
        window = track.sensor.window(track.channel, track.run, start, end, pick.time)
        return self._classing.submit(window, pick, task.detection, self._known_at(track, task)) if window else []

    def _known_at(self, track: Track, task: Task) -> float:
        return track.sensor.certain_at(track.channel, track.run, task.due) + track.delay_s
