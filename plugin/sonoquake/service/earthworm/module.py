"""The running module. The work has a thread of its own; the main thread only beats and watches for a stop.

So statmgr hears from the module while it compiles its kernels or catches up, and a stop never waits for either.
"""

from __future__ import annotations

import logging
import os
import signal
import threading
import time
from contextlib import ExitStack
from pathlib import Path

from sonoquake import __version__
from sonoquake.service.earthworm.site import Site
from sonoquake.service.earthworm.wiring import Wiring
from sonoquake_adapters.earthworm.params import Params
from sonoquake_adapters.earthworm.status import Status, start_logging
from sonoquake_adapters.earthworm.troubles import Trouble
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Notice

log = logging.getLogger(__name__)

HUNG_S = 900.0
"""When the work has made no step for this long, the heartbeats end, so that statmgr restarts the module."""
STOP_PATIENCE_S = 4.0
_LOOK_EVERY_S = 0.1
_ALERTS = {"warning": Trouble.ALERT, "clear": Trouble.ALL_CLEAR}


def start(name: str) -> int:
    """`sonoquake FILE.d`. Returns the exit status."""
    file = Path(name)
    start_logging(file.stem, 1, 0)
    try:
        site = Site.read(file, Params.find(None if os.environ.get("EW_PARAMS") else file.parent))
        start_logging(site.name, site.settings.earthworm.log_file, site.settings.earthworm.debug)
        module = Module(site)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: module.ask_to_stop())
        is_tidy = module.run()
    except (InputError, OSError) as error:
        log.error("%s", error)
        return 2
    if not is_tidy:  # as safe as a kill, after which the next start loses nothing
        logging.shutdown()
        os._exit(module.exit_status)
    return module.exit_status


class Module:
    def __init__(self, site: Site) -> None:
        self.exit_status = 0
        self._site, self._stop, self._is_asked = site, threading.Event(), False
        self._status: Status | None = None
        self._stepped_at = time.monotonic()

    def ask_to_stop(self) -> None:
        """It takes no lock, so a signal handler may call it."""
        self._is_asked = True

    def run(self) -> bool:
        """Until a stop. Tells whether the work has ended too."""
        with ExitStack() as stack:
            wiring = Wiring(self._site, stack)
            self._status = status = wiring.status()
            if status:
                logging.getLogger().addHandler(status)
                stack.callback(logging.getLogger().removeHandler, status)
            worker = threading.Thread(target=self._work, args=(wiring,), name="work", daemon=True)
            worker.start()
            self._watch(wiring, worker)
            self._stop.set()
            worker.join(STOP_PATIENCE_S)
            log.info("Stopped.")
            if status:
                status.send()
            if worker.is_alive():
                stack.pop_all()
            return not worker.is_alive()

    def _watch(self, wiring: Wiring, worker: threading.Thread) -> None:
        beat_at, is_hung = 0.0, False
        while worker.is_alive() and not self._is_asked and not wiring.asks_to_stop():
            now, was_hung = time.monotonic(), is_hung
            is_hung = now > self._stepped_at + HUNG_S
            if is_hung and not was_hung:
                log.error("The work has stood still for %g s, so the heartbeats end.", HUNG_S)
            if self._status:
                if now >= beat_at and not is_hung:
                    beat_at = now + self._site.settings.earthworm.heartbeat_s
                    self._status.beat()
                self._status.send()
            time.sleep(_LOOK_EVERY_S)

    def _work(self, wiring: Wiring) -> None:
        site, settings = self._site, self._site.settings
        try:
            log.info(
                "Version %s has read %s: mode %s, publishing %s.",
                __version__,
                site.path,
                settings.mode,
                settings.publish,
            )
            host = wiring.host()  # before all that is slow, so that the rings are drained from now on
            from sonoquake.service.live import run_live

            self._keep_source()
            run_live(site.setup(), host, self._stop, self._stepped, self._alert)
        except Exception as error:
            is_bad_input = isinstance(error, InputError | OSError)
            log.error("%s", error if is_bad_input else repr(error), exc_info=not is_bad_input)
            self.exit_status = 2 if is_bad_input else 1

    def _keep_source(self) -> None:
        """The review page finds the waveforms by it."""
        from sonoquake_adapters.store import FILE_NAME, Store

        servers = self._site.wave_servers()
        addresses = ",".join(str(server.address) for server in servers.servers) if servers else ""
        with Store(Path(self._site.settings.state_dir) / FILE_NAME) as store:
            store.put("source", [f"waveserver://{addresses}"] if addresses else [])

    def _stepped(self) -> None:
        self._stepped_at = time.monotonic()

    def _alert(self, change: Change) -> None:
        if self._status and isinstance(change.item, Notice) and change.item.level in _ALERTS:
            self._status.tell(_ALERTS[change.item.level], change.item.text)
