"""Settings of the Earthworm module."""

from sonoquake_schemas.settings.base import Section, setting


class EarthwormSettings(Section):
    """Inside Earthworm."""

    module: str = setting("MOD_SONOQUAKE", "The module's name in earthworm.d. Give each instance its own.")
    in_ring: str = setting("WAVE_RING", "The ring of the waveforms.")
    out_ring: str = setting(
        "PICK_RING", "The ring for picks, codas, heartbeats and errors. Classify-only reads the host's picks there."
    )
    event_ring: str = setting(
        "HYPO_RING", "The ring for events, QuakeML and trigger lists. Classify-only reads the host's events there."
    )
    heartbeat_s: float = setting(15.0, "The time between heartbeats.", "s", ge=0.1, le=3600)
    log_file: int = setting(1, "0 logs to standard error, 1 also to a daily file in EW_LOG, 2 only there.", ge=0, le=2)
    debug: int = setting(0, "Above 0, every message that is sent is logged.", ge=0)

    get_logo: list[str] = setting([], "Whose waveforms to take, as INSTALLATION MODULE. Empty means everyone's.")
    get_picks_from: list[str] = setting([], "Whose picks classify-only follows, in the same form.")
    get_events_from: list[str] = setting([], "Whose events classify-only follows, in the same form.")
    sta_file: list[str] = setting([], "A station list of pick_ew. Sensors with a flagged channel are processed.")
    accept_scnl: list[str] = setting(
        [], "Channels to process, as STA CHA NET LOC with wildcards. Without these and a station list, all are."
    )
    block_scnl: list[str] = setting([], "Channels to leave out in any case, in the same form.")
    site_file: str = setting("", "A Hypoinverse station file. It gives the positions that the inventory lacks.")
    crust_file: str = setting("", "A Hypoinverse model of uniform layers, in place of the velocity table.")
    lay: list[str] = setting([], "A layer as binder_ew takes it, DEPTH_KM VP, in place of the velocity table.")

    send_picks: bool = setting(True, "Whether P picks and their codas are sent.")
    send_events: bool = setting(True, "Whether located events are sent as TYPE_HYP2000ARC.")
    send_triggers: bool = setting(True, "Whether events without a location are sent as TYPE_TRIGLIST_SCNL.")
    quakeml_type: str = setting("TYPE_QUAKEML", "The message type of QuakeML in earthworm.d. Empty sends none.")
    quakeml_dir: str = setting("", "The folder for each event's QuakeML file. Empty means quakeml in the state folder.")
    settle_s: float = setting(
        30.0, "An event is sent at once, and again when it has not changed for this long.", "s", ge=0, le=3600
    )
    first_event_id: int = setting(
        900_000_000, "Our events are numbered from here on, clear of binder_ew's numbers.", ge=1, le=2_000_000_000
    )
    class_letters: dict[str, str] = setting(
        {}, "The letter of each class in column 81 of an archive message. A quarry blast has Q anyway."
    )
    trigger_margin_s: float = setting(30.0, "A trigger list asks for this much before and after.", "s", ge=0, le=3600)

    wave_server: list[str] = setting([], "A wave_serverV, as HOST PORT, for the time of a stop and for examples.")
    backfill_s: float = setting(3600.0, "Of a longer stop, only this last part is fetched.", "s", ge=0)
    export_server: list[str] = setting(
        [], "An export_generic or export_ack, as HOST PORT and its RcvAliveText, that is read in place of the rings."
    )
    import_server: str = setting(
        "", "An import_gen_pasv, as HOST PORT and its SenderHeartText, that is written to in place of the rings."
    )
