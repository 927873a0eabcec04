"""The tables of the database. Its version is the number of migrations that it has had.

To change the tables, append one text of SQL statements. Never edit one that has been released.
Records are JSON in `body`; the columns beside it are there to search by.
"""

APPLICATION_ID = 0x534F4E4F  # "SONO"

MIGRATIONS: list[str] = [
    """
    CREATE TABLE items (key TEXT PRIMARY KEY, value TEXT NOT NULL);

    -- `state` is live, merged or retracted, and `at` is the data time of the last change.
    CREATE TABLE picks (
        id TEXT PRIMARY KEY, at REAL, state TEXT, merged_into TEXT, body TEXT, time REAL, seed_id TEXT);
    CREATE INDEX picks_by_time ON picks (time);
    CREATE TABLE station_events (
        id TEXT PRIMARY KEY, at REAL, state TEXT, merged_into TEXT, body TEXT, time REAL, seed_id TEXT);
    CREATE INDEX station_events_by_time ON station_events (time);
    CREATE TABLE notices (
        id TEXT PRIMARY KEY, at REAL, state TEXT, merged_into TEXT, body TEXT, time REAL, kind TEXT, subject TEXT);
    CREATE INDEX notices_by_time ON notices (time);
    CREATE INDEX notices_by_kind ON notices (kind, time);
    CREATE TABLE automatic_events (id TEXT PRIMARY KEY, at REAL, state TEXT, merged_into TEXT, body TEXT);

    -- Each event as it now stands: the result of the review `review`, or else the automatic one.
    CREATE TABLE events (
        id TEXT PRIMARY KEY, time REAL, latitude REAL, longitude REAL, depth_km REAL, magnitude REAL, label TEXT,
        probability REAL, event_type TEXT, scope TEXT, picks INTEGER, region TEXT, status TEXT, revision INTEGER,
        host_id TEXT, review INTEGER);
    CREATE INDEX events_by_time ON events (time, id);
    CREATE INDEX events_by_revision ON events (revision);
    CREATE INDEX events_by_host_id ON events (host_id) WHERE host_id != '';

    CREATE TABLE origins (event_id TEXT, id TEXT, body TEXT, UNIQUE (event_id, id));
    CREATE TABLE verdicts (item_id TEXT, digest BLOB, body TEXT, UNIQUE (item_id, digest));
    CREATE TABLE superseded (id TEXT, digest BLOB, PRIMARY KEY (id, digest)) WITHOUT ROWID;

    CREATE TABLE reviews (
        seq INTEGER PRIMARY KEY AUTOINCREMENT, event_id TEXT, time REAL, action TEXT, undone INTEGER, body TEXT,
        result TEXT);
    CREATE INDEX reviews_by_event ON reviews (event_id);

    CREATE TABLE outbox (seq INTEGER PRIMARY KEY AUTOINCREMENT, body TEXT);
    CREATE TABLE sinks (name TEXT PRIMARY KEY, seq INTEGER);

    CREATE TABLE examples (
        event_id TEXT, seed_id TEXT, label TEXT, body TEXT, samples BLOB, PRIMARY KEY (event_id, seed_id));
    """,
]
