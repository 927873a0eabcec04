"""The ROC test on `background` with the signals of `picks-ncedc`.

Stations and signals are split alternately. `stalta` is tuned on the first half, where the defaults of the other
detectors were chosen, and everything is reported on the second. `python -m benchmarks.quality.detectors FILE.png`
also draws the curves.
"""

import itertools
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, Figure
from sonoquake.detectors.roc.contest import Contest, entrants
from sonoquake.detectors.roc.curves import Curve, Entrant
from sonoquake.service.roc_inputs import noise_records, read_signals
from sonoquake.signal.resample import resample
from sonoquake_adapters.files import Archive
from sonoquake_schemas.waveforms import Window

WINNER = "hybrid-weak"
"""The best on the first half of the detectors that need no template."""
RATES_PER_HOUR = (1, 10)
BANDS_HZ = ((2, 15), (3, 15), (4, 20), (6, 30), (8, 35), (12, 40))
STALTAS = [
    Entrant(
        f"{low}-{high} Hz, {sta_s}/{lta_s} s",
        "stalta",
        {"low_hz": low, "high_hz": high, "sta_s": sta_s, "lta_s": lta_s},
    )
    for (low, high), sta_s, lta_s in itertools.product(BANDS_HZ, (0.6, 1.2, 2.0), (10, 30))
]


def background(half: int | None = None) -> Iterator[Window]:
    files = sorted((DATA / "background" / "waveforms").iterdir())
    return (record for record, _ in noise_records(Archive(files if half is None else files[half::2])))


def run_half(half: int, field: Iterable[Entrant]) -> Contest:
    contest = Contest(field, read_signals(DATA / "picks-ncedc" / "picks.csv")[half::2])
    for record in background(half):
        contest.add(record)
        if half == 0:  # the first half has no slow station, so it is tuned on at 20 Hz too
            contest.add(resample(record, 20.0))
    return contest


def found(contest: Contest, label: str, rate: float, own_thresholds: bool) -> float:
    """The share of all signals, with one threshold for all stations or with each record's own."""
    curves = [curve for parts in contest.curves[label].values() for curve in parts]
    if not own_thresholds:
        return Curve.pooled(curves).at(rate)[1]
    return float(np.average([curve.at(rate)[1] for curve in curves], weights=[len(curve.snr_db) for curve in curves]))


def measure(picture: Path | None = None) -> Iterator[Figure]:
    field = [each for each in entrants() if not each.detector.startswith("sonogram")]
    tuning = run_half(0, [*STALTAS, *(each for each in field if each.label == WINNER)])
    tuned = {
        (rate, own): max(STALTAS, key=lambda each: found(tuning, each.label, rate, own))
        for own, rate in itertools.product((False, True), RATES_PER_HOUR)
    }
    contest = run_half(1, [*field, *{each.label: each for each in tuned.values()}.values()])
    curves = contest.pooled()
    for each in field:
        shares = " and ".join(f"{curves[each.label].at(rate)[1]:.1%}" for rate in RATES_PER_HOUR)
        yield Figure(f"{each.label}: found at 1 and at 10 false alarms an hour", shares)
    for (half, results), ((rate, own), stalta) in itertools.product(
        (("held out", contest), ("tuning", tuning)), tuned.items()
    ):
        a, b = (found(results, label, rate, own) for label in (WINNER, stalta.label))
        what = f"{half}, {rate} an hour, {'own thresholds' if own else 'one threshold'}: {WINNER} over {stalta.label}"
        yield Figure(what, f"{a / b - 1:+.0%} ({a:.1%} and {b:.1%})", "+20%" if results is contest else "")
    if picture:
        from sonoquake.review.detector_report import roc_figure

        shown = {each.label: curves[each.label] for each in field} | {"stalta, tuned": curves[tuned[1, False].label]}
        roc_figure(dict(sorted(shown.items(), key=lambda item: -item[1].at(3)[1]))).savefig(picture, dpi=90)


if __name__ == "__main__":
    for figure in measure(Path(sys.argv[1])):
        print(figure)
