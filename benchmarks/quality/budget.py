"""The false-alarm budget: on Gaussian noise with the spectra of `background`, in a swarm, and on the real noise."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.common import DATA, Figure
from benchmarks.quality.detectors import background
from sonoquake.detectors.base import Context, Detector
from sonoquake.detectors.roc import burial
from sonoquake.detectors.roc.contest import entrants
from sonoquake.detectors.roc.curves import Entrant, as_block
from sonoquake.engine.offline import process
from sonoquake.service.roc_inputs import read_signals
from sonoquake.signal.filters import bandpass
from sonoquake.signal.noise import gaussian_noise, periodograms
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Example, Packet, Window

PER_DAY = 48
HOURS = 8 / 3
"""At each of nine stations, which makes one station-day."""


def gaussian_twin(record: Window, hours: float, seed: int) -> Window:
    spectrum = np.median(periodograms(np.diff(record.samples[0]), round(40 * record.rate_hz)), axis=0) / np.log(2)
    length = round(hours * 3600 * record.rate_hz)
    samples = gaussian_noise(spectrum, length, np.random.default_rng(seed))
    return Window(record.channels[:1], 1.6e9, record.rate_hz, samples[None])


def with_swarm(noise: Window, wavelets: Sequence[np.ndarray], snr_db: tuple[float, float]) -> Window:
    """120 events an hour at random times."""
    random, samples = np.random.default_rng(5), noise.samples.copy()
    level = bandpass(samples[0], *burial.BAND_HZ, noise.rate_hz).std()
    for at in random.integers(0, samples.shape[1] - 20 * noise.rate_hz, round((noise.end - noise.start) / 30)):
        event = wavelets[random.integers(len(wavelets))][0]
        samples[0, at : at + len(event)] += event * level * 10 ** (random.uniform(*snr_db) / 20)
    return Window(noise.channels, noise.start, noise.rate_hz, samples)


def follow(bank: Detector, record: Window) -> tuple[float, np.ndarray]:
    """The median threshold after the first half hour, and the triggers' seconds."""
    bank.reset(0, record.seed_id, 0)
    block, step = as_block(record.samples, bank.components)[None], round(600 * record.rate_hz)
    onsets, thresholds = [], []
    for start in range(0, block.shape[-1], step):
        piece = np.ascontiguousarray(block[..., start : start + step])
        onsets += [trigger.onset for trigger in bank.feed(np.zeros(1, np.int64), piece)]
        thresholds.append(bank.habit(0)["threshold"])
    return float(np.median(thresholds[3:])), (np.array(onsets) / record.rate_hz).astype(int)


def picks_per_day(entrant: Entrant, noises: Sequence[Window], templates: Sequence[Example]) -> float:
    settings = Settings(
        detector=entrant.detector, detector_parameters=dict(entrant.parameters), false_alarms_per_day=PER_DAY
    )
    packets = ([Packet(noise.seed_id, noise.start, noise.rate_hz, noise.samples[0])] for noise in noises)
    picks = [
        pick for each in packets for pick in process(each, settings, templates=templates).picks if pick.phase == "P"
    ]
    return len(picks) * 86400 / sum(noise.end - noise.start for noise in noises)


def measure() -> Iterator[Figure]:
    records = list(background())
    noises = [gaussian_twin(record, HOURS, seed) for seed, record in enumerate(records)]
    signals = read_signals(DATA / "picks-ncedc" / "picks.csv")
    wavelets = [cut for signal in signals if (cut := burial.wavelet(signal, 100.0)) is not None]
    templates = [Example("a", "", burial.as_record(wavelets[0][:1], noises[0]), 0.0)]
    templates += [
        Example("a" + n.seed_id, "", Window(n.channels, -0.3, 100.0, templates[0].window.samples), 0.0)
        for n in noises[1:]
    ]
    context = Context(PER_DAY, templates=templates)
    for entrant in entrants():
        yield Figure(f"{entrant.label}: P picks a day", f"{picks_per_day(entrant, noises, templates):.0f}", "24 to 96")
        moves = []
        for noise, snr_db in zip(noises, ((-6, 12), (6, 30), (0, 20)), strict=False):
            quiet, busy = (
                follow(entrant.build(100.0, context), n)[0] for n in (noise, with_swarm(noise, wavelets, snr_db))
            )
            moves.append(busy / quiet - 1)
        yield Figure(f"{entrant.label}: threshold in three swarms", ", ".join(f"{m:+.1%}" for m in moves), "under 10%")
    rates = []
    for record in records:
        usable = burial.usable_seconds(record, 1800)
        _, seconds = follow(Entrant("", Settings().detector).build(record.rate_hz, context), record)
        rates.append(usable[seconds[seconds < len(usable)]].sum() * 86400 / usable.sum())
    yield Figure("Default detector, real noise, events masked: triggers a day", ", ".join(f"{r:.0f}" for r in rates))
