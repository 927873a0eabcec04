"""The matched filter against the known-signal bound, and on the Valais sequence of `swiss-sequences`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.common import DATA, Figure
from sonoquake.detectors.base import Context, Trigger
from sonoquake.detectors.matched import Matched
from sonoquake.engine.offline import process
from sonoquake_adapters.examples import windows_from
from sonoquake_adapters.files import read_packets
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.tables import read_picks
from sonoquake_schemas.waveforms import Example, Window
from tests.support.matched_bound import loss_db

SENSOR = "CH.SENIN..HHZ"


def triggers_of(record: Window, templates: Sequence[Example]) -> list[Trigger]:
    bank = Matched(record.rate_hz, {"threshold": 4}, Context(templates=templates))
    bank.reset(0, record.seed_id, 0)
    return bank.feed(np.zeros(1, np.int64), record.samples[None]) + bank.finish(0)


def reversed_in_time(example: Example) -> Example:
    """The same samples under the template, last first."""
    p, window = Matched.PRESETS["default"], example.window
    last = window.start + (window.end - (example.onset - p.before_s + p.length_s))
    return replace(example, window=replace(window, samples=window.samples[:, ::-1]), onset=last + p.before_s)


def measure() -> Iterator[Figure]:
    yield Figure("Loss against the bound in white noise", f"{loss_db(trials=4000):.2f} dB", "under 1 dB")
    folder = DATA / "swiss-sequences"
    packets = read_packets(folder / "waveforms" / "CH.SENIN.mseed")
    record = windows_from(packets, SENSOR, 0, 4e9)
    times = [pick.time for pick in read_picks(folder / "picks.csv") if pick.seed_id == SENSOR and pick.phase == "P"]
    templates = [Example(f"e{n}", "valais", record.cut(t - 10, t + 20), t) for n, t in enumerate(times[:2])]
    found = triggers_of(record, templates)
    strengths = [
        max((t.strength for t in found if abs(record.time(t.onset) - time) < 0.5), default=0) for time in times[2:]
    ]
    false = max(trigger.strength for trigger in triggers_of(record, [reversed_in_time(each) for each in templates]))
    threshold = Matched.PRESETS["default"].threshold
    yield Figure("SENIN: the weakest match of a catalogued event", f"{min(strengths):.1f}", f"above {threshold:g}")
    yield Figure("SENIN: the strongest match of a reversed template", f"{false:.1f}", f"below {threshold:g}")
    events = process(packets, Settings(detector="matched"), templates=templates).station_events
    hits = sum(
        any(abs(e.time - time) < 0.5 and e.verdict and e.verdict.label == "valais" for e in events)
        for time in times[2:]
    )
    yield Figure("SENIN, whole chain: catalogued events with the class", f"{hits} of {len(times) - 2}", "all")
    yield Figure(
        "SENIN, whole chain: station events, and triggers",
        f"{len(events)}, {sum(t.strength >= threshold for t in found)}",
    )
