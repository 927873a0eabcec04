"""The ROC test on `background` with the signals of `picks-ncedc`.

Stations and signals are split alternately. `stalta` is tuned on the first half, where the defaults of the other
detectors were chosen, and everything is reported on the second. `python -m benchmarks.quality.detectors FILE.png`
also draws the curves.
"""

import itertools
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.common import DATA, Figure
from sonoquake.detectors.roc.contest import Contest, entrants
from sonoquake.detectors.roc.curves import Curve, Entrant
from sonoquake.service.roc_inputs import noise_records, read_signals
from sonoquake_adapters.files import Archive
from sonoquake_schemas.waveforms import Window

RATES_PER_HOUR = (1, 10)
BANDS_HZ = ((2, 15), (3, 15), (4, 20), (6, 30), (8, 35), (12, 40))
STALTAS = [
    Entrant(f"{low}-{high} Hz, {sta_s}/{lta_s} s", "stalta", {"low_hz": low, "high_hz": high, "sta_s": sta_s, "lta_s": lta_s})
    for (low, high), sta_s, lta_s in itertools.product(BANDS_HZ, (0.6, 1.2, 2.0), (10, 30))
]


def background(half: int | None = None) -> Iterator[Window]:
    files = sorted((DATA / "background" / "waveforms").iterdir())
    return (record for record, _ in noise_records(Archive(files if half is None else files[half::2])))


def run_half(half: int, field: Iterable[Entrant]) -> Contest:
    contest = Contest(field, read_signals(DATA / "picks-ncedc" / "picks.csv")[half::2])
    for record in background(half):
        contest.add(record)
    return contest


def measure(picture: Path | None = None) -> Iterator[Figure]:
    tuning = run_half(0, STALTAS).pooled()
    tuned = {rate: max(STALTAS, key=lambda each: tuning[each.label].at(rate)[1]) for rate in RATES_PER_HOUR}
    field = [each for each in entrants() if not each.detector.startswith("sonogram")]
    contest = run_half(1, [*field, *{each.label: each for each in tuned.values()}.values()])
    curves = contest.pooled()
    for each in field:
        found = " and ".join(f"{curves[each.label].at(rate)[1]:.1%}" for rate in RATES_PER_HOUR)
        yield Figure(f"{each.label}: found at 1 and at 10 false alarms an hour", found)
    for rate, stalta in tuned.items():
        for subset, slow in (("all stations", ""), ("without the 20 Hz station", "GR.FUR")):
            ours, theirs = (
                Curve.pooled([c for station, parts in contest.curves[label].items() if station != slow for c in parts])
                for label in ("hybrid", stalta.label)
            )
            a, b = ours.at(rate)[1], theirs.at(rate)[1]
            what = f"hybrid over stalta ({stalta.label}) at {rate} an hour, {subset}"
            yield Figure(what, f"{a / b - 1:+.0%} ({a:.1%} and {b:.1%} of {len(ours.snr_db)})", "" if slow else "+20%")
    if picture:
        from sonoquake.review.detector_report import roc_figure

        shown = {each.label: curves[each.label] for each in field} | {"stalta, tuned": curves[tuned[1].label]}
        roc_figure(dict(sorted(shown.items(), key=lambda item: -item[1].at(3)[1]))).savefig(picture, dpi=90)


if __name__ == "__main__":
    for figure in measure(Path(sys.argv[1])):
        print(figure)
