"""The demo: induced earthquakes at Unterhaching, from the recording that installs with ObsPy."""

from __future__ import annotations

import shlex
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

from sonoquake.learning.training import train
from sonoquake.service.setup import read_setup
from sonoquake.service.standalone import open_host, run_standalone
from sonoquake.service.summary import event_line
from sonoquake_adapters.examples import load_examples
from sonoquake_adapters.files import Archive
from sonoquake_adapters.mseed import encode
from sonoquake_adapters.resources import etc_path
from sonoquake_adapters.store import FILE_NAME, Store
from sonoquake_schemas.atomic import make_folder, write_atomic
from sonoquake_schemas.errors import InputError

_RECORDING = "BW.UH*.D.2010.147.cut.slist.gz"
_INPUTS = ("labels.csv", "stations.csv", "velocity.csv")


def run_demo(folder: Path, say: Callable[[str], None]) -> None:
    """Leaves its inputs beside its results, as a pattern for one's own."""
    waveforms = _lay_out(folder)
    model = train(load_examples(folder / "labels.csv"), "sonogram")
    model.save(folder / "demo.model")
    say(f"Learned the class {model.classes[0]!r} from one event at four stations. Replaying 230 s:")

    files = {"inventory": "stations.csv", "velocity": "velocity.csv", "model": "demo.model"}
    setup = read_setup(state_dir=folder, **{setting: folder / name for setting, name in files.items()})
    run_standalone(setup, open_host([str(waveforms)], setup, [], 0, None, None), [str(waveforms)], quiet=True)
    with Store(folder) as store:
        for event in store.iter_events():
            say(f"  {event_line(event)}")
    say(f"To look through them: sonoquake review {shlex.quote(str(folder))}")
    say(f"Bulletin: {(folder / 'bulletin.html').absolute()}")


def _lay_out(folder: Path) -> Path:
    obspy = find_spec("obspy")
    data = Path(obspy.origin or "").parent / "signal" / "tests" / "data" if obspy else Path()
    if not (files := sorted(data.glob(_RECORDING))):
        raise InputError(f"This ObsPy was installed without its test data, so {data / _RECORDING} is missing.")
    waveforms = folder / "unterhaching.mseed"
    if any(make_folder(folder).iterdir()) and not waveforms.exists():
        raise InputError(f"{folder} holds other files; give the demo an empty folder with -o.")
    with Store(folder / FILE_NAME, exclusive=True) as store:
        store.forget_automatic()
    archive = Archive(files)
    write_atomic(waveforms, b"".join(encode(archive.fetch(["*"], archive.start, archive.end))))
    for name in _INPUTS:
        write_atomic(folder / name, etc_path("demo", name).read_bytes())
    return waveforms
