"""The default chain's P and S picks against analysts' readings, with each record's start cut at random.

`picks-ncedc` went into the scorer's weights, so each of its stations is picked with weights that never saw it.
"""

import csv
import random
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from unittest import mock

from benchmarks.common import DATA, Figure, score
from sonoquake.engine.offline import process
from sonoquake.pickers.learned import LearnedPicker
from sonoquake_adapters.files import read_packets
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Pick
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.tables import write_picks
from sonoquake_schemas.waveforms import Packet
from training.picker.folds import fold_of, held_out_weights

LEAST_LEAD_S = 3.5
POLARITIES = {"U": "positive", "D": "negative"}
AIMS = {
    "picks-ncedc": {
        "P_within_0.1": "0.85",
        "S_within_0.2": "0.75",
        "P_picks_per_reference": "at most 2",
        "S_picks_per_reference": "at most 2",
    },
    "picks-mixed": {
        "P_within_0.1": "0.72",
        "S_within_0.2": "0.80",
        "P_picks_per_reference": "at most 2",
        "S_picks_per_reference": "at most 2",
    },
    "picks-nz-alpine": {"P_within_0.5": "0.52"},
    "picks-norsar-regional": {},
    "swiss-sequences": {},
}


def readings(name: str) -> list[tuple[dict[str, str], float]]:
    with open(DATA / name / "picks.csv", newline="") as table:
        return [(row, datetime.fromisoformat(row["time"]).timestamp()) for row in csv.DictReader(table)]


def records(name: str, seed: int = 0) -> Iterator[list[Packet]]:
    """Each file, starting anywhere from its own start to shortly before its first reading."""
    rng = random.Random(seed)
    by_file = defaultdict(list)
    for row, time in readings(name):
        by_file[row["file"]].append(time)
    for file, times in by_file.items():
        packets = read_packets(DATA / name / file)
        first = min(packet.start for packet in packets)
        start = rng.uniform(first, max(first, min(times) - LEAST_LEAD_S))
        cuts = [(packet, max(round((start - packet.start) * packet.rate_hz), 0)) for packet in packets]
        yield [
            Packet(packet.seed_id, packet.start + skip / packet.rate_hz, packet.rate_hz, packet.samples[skip:])
            for packet, skip in cuts
            if skip < len(packet.samples)
        ]


def picks_of(name: str, settings: Settings, seed: int = 0) -> list[Pick]:
    picks = []
    for packets in records(name, seed):
        weights = held_out_weights(fold_of(packets[0].seed_id)) if name == "picks-ncedc" else LearnedPicker.weights
        with mock.patch.object(LearnedPicker, "weights", weights):
            picks += process(packets, settings).picks
    return picks


def scores(name: str, picks: list[Pick]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        write_picks(Path(folder) / "picks.csv", picks, [])
        return score("picks", DATA / name / "picks.csv", Path(folder) / "picks.csv")


def matched(name: str, picks: list[Pick]) -> Iterator[tuple[dict[str, str], Pick, float]]:
    """Each reading that was found within half a second, its pick and the pick's error."""
    for row, time in readings(name):
        same = [p for p in picks if p.phase == row["phase"][0] and station_of(p.seed_id) == station_of(row["seed_id"])]
        pick = min(same, key=lambda pick: abs(pick.time - time), default=None)
        if pick and abs(pick.time - time) <= 0.5:
            yield row, pick, abs(pick.time - time)


def honesty(name: str, picks: list[Pick]) -> Iterator[Figure]:
    """Whether the uncertainties and the first motions can be believed."""
    pairs = list(matched(name, picks))
    for phase in "PS":
        covered = [error <= 2 * (pick.uncertainty_s or 0) for _, pick, error in pairs if pick.phase == phase]
        yield Figure(f"{name}: {phase} errors within twice the uncertainty", f"{sum(covered)} of {len(covered)}")
    if (DATA / name / "records.csv").exists():
        with open(DATA / name / "records.csv", newline="") as table:
            read = {row["file"]: POLARITIES.get(row["first_motion"]) for row in csv.DictReader(table)}
        same = [pick.polarity == read[row["file"]] for row, pick, _ in pairs if pick.polarity and read[row["file"]]]
        yield Figure(f"{name}: first motions that agree with the analyst's", f"{sum(same)} of {len(same)}")


def measure() -> Iterator[Figure]:
    for name, aims in AIMS.items():
        picks = picks_of(name, Settings())
        for figure, value in scores(name, picks).items():
            yield Figure(f"{name}: {figure.replace('_', ' ')}", f"{value:.2f}", aims.get(figure, ""))
        if name in ("picks-ncedc", "picks-mixed"):
            yield from honesty(name, picks)
