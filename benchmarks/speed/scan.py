"""The whole scan beside ObsPy's read, band-pass and STA/LTA. Reading and writing count; start-up and plots do not."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import DATA, Figure, paired, spread
from benchmarks.workloads import montserrat_model, scan_folder, setup_for
from sonoquake_adapters.files import Archive
from sonoquake_adapters.store import Store

STATION_DAY = 3 * 100 * 86400


def obspy_chain(folder: Path) -> None:
    import obspy
    from obspy.signal.trigger import recursive_sta_lta, trigger_onset

    for path in sorted(folder.iterdir()):
        for trace in obspy.read(path):
            rate_hz = trace.stats.sampling_rate
            trace.filter("bandpass", freqmin=2, freqmax=min(15, 0.4 * rate_hz))
            trigger_onset(recursive_sta_lta(trace.data, round(0.5 * rate_hz), round(10 * rate_hz)), 3.5, 1.0)


def measure() -> Iterator[Figure]:
    for name in ("background", "ridgecrest-0704"):
        folder = DATA / name / "waveforms"
        archive = Archive(folder)
        samples = sum((b - a) * archive.channels[c] for c, spans in archive.spans.items() for a, b in spans)
        plain_s = 0.0
        for model in ("", str(montserrat_model())):
            setup, title = setup_for(name, model=model), f"`{name}`, {'with the `auto` model' if model else 'no model'}"
            with tempfile.TemporaryDirectory() as scratch:
                ours, peer = paired(lambda: scan_folder(folder, setup, Path(scratch)), lambda: obspy_chain(folder))  # noqa: B023
                with Store(scratch) as store:
                    classified = sum(seen.verdict is not None for seen in store.iter_station_events())
            aim = ("at most 20" if model else "at most 4") if name == "background" else ""
            yield Figure(f"{title}: CPU over ObsPy's", spread([a / b for a, b in zip(ours, peer, strict=True)]), aim)
            yield Figure(f"{title}: CPU s for a station-day", spread([s * STATION_DAY / samples for s in ours], 2))
            if model:
                each_ms = 1000 * (statistics.median(ours) - plain_s) / classified
                yield Figure(f"{title}: station events classified; ms each", f"{classified}; {each_ms:.1f}")
            plain_s = statistics.median(ours)
