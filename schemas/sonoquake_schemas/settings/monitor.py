"""Settings of the noise monitor, alerts and the archiver."""

from sonoquake_schemas.settings.base import Section, setting


class MonitorSettings(Section):
    """The noise monitor, alerts and the archiver."""

    enabled: bool = setting(True, "Whether a live run measures noise. Tremor, RSAM alerts and sick stations need it.")
    in_scans: bool = setting(False, "Whether a scan measures noise too, as with its option --monitor.")
    low_hz: float = setting(1.0, "The low corner of the band of RSAM and tremor.", "Hz", gt=0)
    high_hz: float = setting(12.0, "The high corner of that band.", "Hz", gt=0)
    keep_days: float = setting(90.0, "How long a live run keeps noise measurements.", "d", gt=0)

    tremor_ratio: float = setting(3.0, "Tremor is a sustained level this many times the usual; 0 means never.", ge=0)
    tremor_s: float = setting(300.0, "The shortest tremor.", "s", ge=120, le=3600)
    tremor_stations: list[str] = setting(
        [], "The stations watched for tremor, as NET.STA with wildcards. Empty is all."
    )

    event_rates: dict[str, float] = setting({}, "Alert at this many events of a class in an hour; * is all classes.")
    rsam_levels: dict[str, float] = setting({}, "Alert at this ten-minute RSAM, by NET.STA with wildcards.")
    lost_s: float = setting(600.0, "Alert when a station has had no sound data for this long; 0 is never.", "s", ge=0)
    lag_s: float = setting(180.0, "Alert when the module is this far behind the wall clock; 0 is never.", "s", ge=0)
    hold_off_s: float = setting(1800.0, "The least time between two alerts of the same kind and subject.", "s", ge=0)
    all_clear_s: float = setting(120.0, "How long the cause must be gone before the all-clear.", "s", ge=0)
    alert_command: str = setting("", "A program and its arguments. It gets each alert as JSON on standard input.")

    archive_days: float = setting(365.0, "How long each event's waveforms are kept; 0 keeps none.", "d", ge=0)
    archive_gb: float = setting(20.0, "The size at which the archive's oldest events are removed.", "GB", gt=0)
    free_gb: float = setting(2.0, "Alert when the disk of state_dir has less room than this.", "GB", ge=0)
