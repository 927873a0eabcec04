"""Stand-ins for a host's ports, and the stored catalogue in a form that can be compared."""

from sonoquake_adapters.store import Store


class Killed(BaseException):
    """Ends a run at once, with no clean-up that a kill would not allow either."""


class ListFeed:
    """Packets in order, `batch` at a time. It can be rewound, unless `forgetful`."""

    def __init__(self, packets, batch=150, forgetful=False, on_poll=lambda feed: None):
        self.packets, self.batch, self.forgetful, self.on_poll = packets, batch, forgetful, on_poll
        self.next = 0

    def start(self, position, since):
        if not self.forgetful:
            self.next = next((n for n, p in enumerate(self.packets) if since is None or p.end > since), 0)

    def poll(self, timeout_s):
        self.on_poll(self)
        first, self.next = self.next, self.next + self.batch
        return self.packets[first : self.next] or None

    def position(self, since):
        return None

    def close(self):
        pass


class ListSink:
    name = "list"

    def __init__(self, fails=0):
        self.changes, self.fails = [], fails

    def deliver(self, changes):
        if self.fails:
            self.fails -= 1
            raise ConnectionError("the host is away")
        self.changes += changes

    def close(self):
        pass


def catalogue(folder):
    with Store(folder, create=False) as store:
        events = store.events()
        origins = {event.id: [origin.id for origin in store.origins(event.id)] for event in events}
        return {"events": events, "picks": store.picks(), "station events": store.station_events(), "origins": origins}
