"""The running module: connects the live service to the host, and starts it anew when its set-up changes."""

from __future__ import annotations

import atexit
import logging
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace

from sonoquake.service.seiscomp.flags import config_of, parse_flags
from sonoquake.service.seiscomp.site import Site
from sonoquake_adapters.ports import Host, Setup
from sonoquake_adapters.seiscomp import daemon
from sonoquake_adapters.seiscomp.frames import HostError
from sonoquake_adapters.seiscomp.installation import Installation
from sonoquake_adapters.seiscomp.link import Link
from sonoquake_adapters.seiscomp.settings import misspelt, stream_patterns
from sonoquake_adapters.seiscomp.sink import SeiscompSink
from sonoquake_adapters.seiscomp.sources import feed_from, fetch_from
from sonoquake_adapters.seiscomp.verdicts import EventWriter
from sonoquake_adapters.seiscomp.watch import SECOND_LOOK_S, Watch
from sonoquake_schemas.atomic import make_folder
from sonoquake_schemas.errors import InputError

log = logging.getLogger(__name__)

QUIET_S = 2.0
"""`update-config` sends many messages; the set-up is read once they have stopped for this long."""
_RETRY_S = 2.0


def start(name: str, arguments: Sequence[str]) -> int:
    """Returns the exit status. Everything that can be checked without the host is checked before `-D` lets go."""
    try:
        flags = parse_flags(name, arguments)
        started = daemon.detach() if flags.daemon else None
        if flags.lockfile:
            daemon.hold_pid_file(flags.lockfile)
        if flags.recordstream in ("-", "file://-"):
            flags.recordstream = _spooled_input()
        host = Installation.find()
        config = config_of(host, name, flags)
        log_file = flags.log_file or host.local / "log" / f"{name}.log"
        daemon.start_logging(config, name, log_file, flags.console, flags.syslog)
        try:
            module = Module(lambda: Site.of(host, name, config_of(host, name, flags)), flags)
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGTERM, signal.SIGINT):
                    signal.signal(number, lambda *_: module.stop.set())
                signal.signal(signal.SIGHUP, lambda *_: module.reload.set())
            if started:
                started()
            module.run()
        except Exception as error:
            if not flags.console:
                log.critical("%s", error, exc_info=not isinstance(error, InputError | OSError))
            raise
    except (InputError, OSError) as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    return 0


def _spooled_input() -> str:
    """Records on standard input are kept in a file, since they are read more than once."""
    descriptor, path = tempfile.mkstemp(".mseed")
    atexit.register(os.unlink, path)
    with open(descriptor, "wb") as file:
        shutil.copyfileobj(sys.stdin.buffer, file)
    return path


class Module:
    """Set `stop` to end it, and `reload` to have it read its configuration files and its model again."""

    def __init__(self, read_site: Callable[[], Site], flags: Namespace) -> None:
        self.stop, self.reload = threading.Event(), threading.Event()
        self._read_site, self._flags = read_site, flags
        self._site = self._checked_site()

    def run(self) -> None:
        with ExitStack() as stack:
            self._scratch = stack.enter_context(tempfile.TemporaryDirectory()) if self._flags.playback else ""
            if self._flags.offline:
                from sonoquake.service.seiscomp.offline import run_offline

                run_offline(self._site, self._setup(self._site, None), self._flags, self.stop)
                return
            site = self._site
            link = Link(
                site.address, site.config.text("connection.username") or site.name, site.settings.seiscomp.groups
            )
            stack.callback(link.close)
            setup = self._first_setup(link)
            while setup and not self.stop.is_set():
                setup = self._serve(link, setup)
        log.info("Stopped.")

    def _checked_site(self) -> Site:
        site = self._read_site()
        for sentence in misspelt(site.config, site.name):
            log.warning("%s", sentence)
        _ = site.address, site.record_stream
        if site.settings.model:
            from sonoquake.learning.model import Model

            Model.load(site.settings.model)
        return site

    def _setup(self, site: Site, link: Link | None) -> Setup:
        setup = site.setup(link.database if link else None)
        state = {"state_dir": self._scratch} if self._scratch else {}
        return replace(setup, settings=setup.settings.model_copy(update=state))

    def _first_setup(self, link: Link) -> Setup | None:
        trouble = ""
        while not self.stop.is_set():
            try:
                link.bus()
                return self._setup(self._site, link)
            except HostError as error:
                if str(error) != trouble:
                    log.warning("%s; waiting for it.", error)
                trouble = str(error)
                self.stop.wait(_RETRY_S)
        return None

    def _serve(self, link: Link, setup: Setup) -> Setup | None:
        """Runs with one set-up, and returns the next if there is one. The service resumes where it stopped."""
        from sonoquake.service.live import run_live

        site, settings = self._site, setup.settings
        following: list[Setup] = []
        done = threading.Event()
        supervisor = threading.Thread(target=self._supervise, args=(link, setup, following, done), daemon=True)
        supervisor.start()
        patterns = stream_patterns(settings)
        if settings.mode == "classify" and not settings.model:
            log.error("There is no model, so nothing gets a class; run `sonoquake seiscomp setup`.")
        elif settings.mode == "detect" and not patterns:
            log.error("No station is enabled; give some a binding and run `seiscomp update-config`.")
        else:
            log.info("Mode %s, publishing %s, for %d stations.", settings.mode, settings.publish, len(patterns))
            writer = site.writer(setup)
            events = EventWriter(link, writer)
            place_file = make_folder(settings.state_dir) / "seiscomp.place"
            watch = Watch(link, writer, events, place_file, 0.0 if self._scratch else settings.seiscomp.catch_up_s)
            stream = site.record_stream
            has_feed = settings.mode == "detect" or (stream.live.service == "slink" and bool(patterns))
            span = self._flags.start_time, self._flags.end_time
            feed = feed_from(stream, site.host, patterns, *span) if has_feed else None
            host = Host(feed, fetch_from(stream, site.host), None, watch, [SeiscompSink(link, writer, events)])
            watch.start()
            try:
                run_live(setup, host, done)
            finally:
                watch.close(linger_s=0.0 if done.is_set() else 2 * SECOND_LOOK_S)
                done.set()
        done.wait()
        supervisor.join(5.0)
        return following[0] if following else None

    def _supervise(self, link: Link, setup: Setup, following: list[Setup], done: threading.Event) -> None:
        """Sets `done` on a stop, or once a new set-up is ready. One that is not valid leaves the old in force."""
        while not done.is_set():
            if self.stop.wait(0.2):
                break
            try:
                link.bus()
                changed_at, forced = link.set_up_changed_at, self.reload.is_set()
                if not forced and (changed_at is None or time.monotonic() - changed_at < QUIET_S):
                    continue
                site = self._checked_site() if forced else self._site
                fresh = self._setup(site, link)
                self.reload.clear()
                if link.set_up_changed_at == changed_at:
                    link.set_up_changed_at = None
                if forced or _content(fresh) != _content(setup):
                    log.info("The set-up has changed.")
                    self._site = site
                    following.append(fresh)
                    break
            except HostError:
                done.wait(_RETRY_S)
            except (InputError, OSError) as error:
                log.error("%s The former set-up stays in force.", error)
                self.reload.clear()
                link.set_up_changed_at = None
        done.set()


def _content(setup: Setup) -> object:
    return setup.settings, list(setup.stations), setup.layers
