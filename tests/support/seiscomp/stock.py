"""What the mock knows of scevent and scautoloc. `test_mock.py` holds its scevent to the captured conversation."""

from sonoquake_adapters.seiscomp.database import as_time

_ORIGINS = """
SELECT p.publicID, o.time_value, o.time_value_ms, o.evaluationMode = 'manual', o.evaluationStatus IS 'rejected',
  COALESCE(o.quality_usedPhaseCount, 0), o._oid, r._parent_oid
FROM Origin o JOIN PublicObject p ON p._oid = o._oid LEFT JOIN OriginReference r ON r.originID = p.publicID"""


class Scevent:
    def __init__(self, scmaster, config):
        self._db = scmaster
        self._span_s = config.number("eventAssociation.maximumTimeSpan", 60)
        self._phases = config.number("eventAssociation.minimumDefiningPhases", 10)
        scmaster.join("scevent", ("LOCATION", "MAGNITUDE", "EVENT"), self.listen)

    def listen(self, told):
        for kind, row in sorted(told, key=lambda one: one[0] != "JournalEntry"):
            if kind == "Origin":
                self._associate(row["publicID"])
            elif kind == "JournalEntry" and row["action"] == "EvNewEvent":
                self._associate(row["objectID"], forced=True)
            elif kind == "JournalEntry" and row["action"] == "EvType":
                self._set_type(row["objectID"], row["parameters"])
        self._db.announce("EVENT")

    def _associate(self, name, forced=False):
        origins = {row[0]: (as_time(row[1], row[2]), *row[3:]) for row in self._db.query(_ORIGINS)}
        if name not in origins:
            return
        time, manual, _, phases, _, event = origins[name]
        if event is None:
            near = [(abs(o[0] - time), o[-1]) for o in origins.values() if o[-1] and abs(o[0] - time) <= self._span_s]
            if near and not forced:
                event = min(near)[1]
            elif forced or manual or phases >= self._phases:
                event = self._db.store("Event", "EventParameters", {"publicID": f"test{time:.0f}"})
            else:
                return
            self._db.store("OriginReference", event, {"originID": name})
        own = {other: (not o[2], o[1], o[3], o[4]) for other, o in origins.items() if o[-1] == event or other == name}
        self._db.query("UPDATE Event SET preferredOriginID = ? WHERE _oid = ?", max(own, key=own.get), event)

    def _set_type(self, name, kind):
        oid = self._db.oid(name)
        if self._db.query("SELECT 1 FROM Event WHERE _oid = ? AND type IS ?", oid, kind or None):
            action, answer = "EvTypeFailed", ":not modified:"
        else:
            self._db.query("UPDATE Event SET type = ? WHERE _oid = ?", kind or None, oid)
            action, answer = "EvTypeOK", kind or ":unset:"
        entry = {"objectID": name, "sender": "scevent@host", "action": action, "parameters": answer}
        self._db.store("JournalEntry", "Journaling", entry)


class Scautoloc:
    """Takes only picks that have both amplitudes, and puts five of one earthquake at its known place."""

    def __init__(self, scmaster, quakes):
        self._db, self._quakes = scmaster, list(quakes)
        scmaster.join("scautoloc", ("PICK", "AMPLITUDE"), self.listen)

    def listen(self, told):
        picks = self._db.query(
            "SELECT p.publicID, k.time_value FROM Pick k JOIN PublicObject p ON p._oid = k._oid "
            "JOIN Amplitude s ON s.pickID = p.publicID AND s.type = 'snr' "
            "JOIN Amplitude m ON m.pickID = p.publicID AND m.type = 'mb' AND m.period_value > 0"
        )
        for quake in list(self._quakes):
            own = [(name, time) for name, time in picks if 0 <= as_time(time) - quake.time < 8]
            if len(own) >= 5:
                self._quakes.remove(quake)
                origin = {
                    "publicID": f"Origin/{quake.id}",
                    "time_value": min(time for _, time in own),
                    "time_value_ms": 0,
                }
                origin |= {"latitude_value": quake.origin.latitude, "longitude_value": quake.origin.longitude}
                origin |= {
                    "quality_usedPhaseCount": len(own),
                    "evaluationMode": "automatic",
                    "creationInfo_author": "scautoloc@host",
                }
                oid = self._db.store("Origin", "EventParameters", origin)
                for name, _ in own:
                    self._db.store("Arrival", oid, {"pickID": name, "phase_code": "P"})
                self._db.modules["scevent"][1]([("Origin", origin)])
