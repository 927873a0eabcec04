"""Makes the host's database hold some objects: looks at what it has, sends the rest, and looks again.

scmaster acknowledges a message even when it could not store it, so only the database counts. And since nothing is
sent that is already there, delivering twice does no harm.
"""

from __future__ import annotations

import logging
import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from sonoquake_adapters.seiscomp.database import Tables, as_flag, as_time
from sonoquake_adapters.seiscomp.frames import HostError
from sonoquake_adapters.seiscomp.link import Link
from sonoquake_schemas.scml.fields import ORIGIN_FIELDS, PICK_FIELDS
from sonoquake_schemas.scml.objects import EVENT_PARAMETERS, INDEXES, Node, Operation, column
from sonoquake_schemas.times import format_time

log = logging.getLogger(__name__)

Notifier = tuple[Operation, Node]
Key = tuple[str, str, str]

PATIENCE_S = 20.0
ATTEMPTS = 5
_BATCH = 200
_GROUPS = {"Pick": "PICK", "Amplitude": "AMPLITUDE", "Origin": "LOCATION", "Event": "EVENT"}
# The field whose change calls for an update. Picks and origins are never changed: an analyst may have reviewed them.
_REVISED = {
    "Comment": "text",
    "Amplitude": "amplitude.value",
    "Magnitude": "magnitude.value",
    "StationMagnitude": "magnitude.value",
}


class Delivery:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._refusals: Counter[Key] = Counter()
        self._newest_at_refusal = 0

    def store(self, nodes: Iterable[Node], parent_kinds: dict[str, str], commands: Sequence[Node] = ()) -> None:
        """Returns once the database holds `nodes`, and raises `HostError` otherwise.

        `parent_kinds` names the kind of each parent that is the host's. Each of the journal entries in `commands`
        goes in one message with the origin that it is about, and only if that is new.
        """
        tables = self._link.database
        present = {
            row[0] for row in tables.rows_for("SELECT $publicID FROM PublicObject WHERE $publicID IN ?", parent_kinds)
        }
        latest = {node.key: node for node in nodes if node.parent in present or node.parent not in parent_kinds}
        kinds = parent_kinds | {node.id: node.kind for node in latest.values()}
        due = differences(tables, [node for key, node in latest.items() if self._refusals[key] < ATTEMPTS])
        if not due:
            return
        self._link.await_listeners()
        for group, notifiers in _messages(due, kinds, commands):
            self._link.send(group, notifiers)
        if left := self._await([node for _, node in due]):
            self._count_refusal(left)
            raise HostError(f"the database has not taken {len(left)} objects, such as {left[0].id or left[0].parent}")

    def _await(self, nodes: list[Node]) -> list[Node]:
        """Those that are still missing when the database has stopped taking more."""
        bus = self._link.bus()
        deadline, pause_s = time.monotonic() + PATIENCE_S, 0.02
        while nodes and time.monotonic() < deadline:
            time.sleep(pause_s)
            left = [node for _, node in differences(self._link.database, nodes)]
            if left and (bus.failure or self._link.closing.is_set()):
                raise bus.failure or HostError("the module is stopping")
            if len(left) < len(nodes):
                deadline = time.monotonic() + PATIENCE_S
            nodes, pause_s = left, min(2 * pause_s, 1.0)
        return nodes

    def _count_refusal(self, nodes: list[Node]) -> None:
        """One object that the database will never take must not hold up the rest. A full database is waited for."""
        newest = self._link.database.newest()
        if newest > self._newest_at_refusal:
            self._refusals.update(node.key for node in nodes)
        self._newest_at_refusal = newest
        for node in nodes:
            if self._refusals[node.key] == ATTEMPTS:
                log.error("The database refuses %s %s; see scmaster's log.", node.kind, node.id or f"of {node.parent}")


def differences(tables: Tables, nodes: Sequence[Node]) -> list[Notifier]:
    """What must be added or updated for the database to hold these objects."""
    stored: dict[Key, str] = {}
    for kind in {node.kind for node in nodes}:
        value = f"x.${column(_REVISED[kind])}" if kind in _REVISED else "x._oid"
        if kind in INDEXES:
            key, owner = f"p.$publicID, x.${INDEXES[kind]}", "x._parent_oid"
        else:
            key, owner = "'', p.$publicID", "x._oid"
        sql = f"SELECT {key}, {value} FROM {kind} x JOIN PublicObject p ON p._oid = {owner}"
        names = (node.id or node.parent for node in nodes if node.kind == kind)
        stored |= {
            (kind, parent, name): text for parent, name, text in tables.rows_for(f"{sql} WHERE p.$publicID IN ?", names)
        }
    return [
        ("update" if node.key in stored else "add", node)
        for node in nodes
        if node.key not in stored or _has_changed(node, stored[node.key])
    ]


def _has_changed(node: Node, stored: str) -> bool:
    if node.kind not in _REVISED:
        return False
    ours = node.fields[_REVISED[node.kind]]
    if node.kind == "Comment":
        return ours != stored
    return not math.isclose(float(ours), float(stored or "nan"), rel_tol=1e-5, abs_tol=1e-9)


def _messages(
    due: list[Notifier], kinds: dict[str, str], commands: Sequence[Node]
) -> Iterator[tuple[str, list[Notifier]]]:
    """Picks and amplitudes go first. An origin and its arrivals share one message, or scevent would see it bare."""
    magnitude_origins = {node.id: node.parent for _, node in due if node.kind == "Magnitude"}
    units: dict[tuple[str, str], list[Notifier]] = defaultdict(list, {("PICK", ""): [], ("AMPLITUDE", ""): []})
    for operation, node in due:
        if "Magnitude" in node.kind:
            unit = ("MAGNITUDE", magnitude_origins.get(node.parent, node.parent))
        else:
            group = _GROUPS[node.kind if node.id else kinds[node.parent]]
            unit = (group, node.id or node.parent if group == "LOCATION" else "")
        units[unit].append((operation, node))
    for (group, origin_id), notifiers in units.items():
        if notifiers and notifiers[0][1].kind == "Origin":
            notifiers += [("add", entry) for entry in commands if entry.fields["objectID"] == origin_id]
        size = len(notifiers) if origin_id else _BATCH
        for first in range(0, len(notifiers), size):
            yield group, notifiers[first : first + size]


def read_back(tables: Tables, kind: str, ids: Iterable[str]) -> list[Node]:
    """Our picks or origins as they are stored. An update replaces a whole object, so it must start from this."""
    paths = {"Pick": PICK_FIELDS, "Origin": ORIGIN_FIELDS}[kind]
    times = [path for path in paths if path.endswith(("time.value", "creationTime"))]
    names = [column(path).replace("phaseHint", "phaseHint_code") for path in paths] + [
        f"{column(path)}_ms" for path in times
    ]
    columns = ", ".join(f"x.${name}" for name in names)
    sql = f"SELECT p.$publicID, {columns} FROM {kind} x JOIN PublicObject p ON p._oid = x._oid"
    nodes = []
    for public_id, *row in tables.rows_for(f"{sql} WHERE p.$publicID IN ?", ids):
        fields: dict[str, object] = {path: text or None for path, text in zip(paths, row, strict=False)}
        for path, microseconds in zip(times, row[len(paths) :], strict=True):
            fields[path] = fields[path] and format_time(as_time(str(fields[path]), microseconds))
        if "epicenterFixed" in fields:
            fields["epicenterFixed"] = as_flag(str(fields["epicenterFixed"]))
        nodes.append(Node.of(kind, EVENT_PARAMETERS, {"@publicID": public_id, **fields}))
    return nodes
