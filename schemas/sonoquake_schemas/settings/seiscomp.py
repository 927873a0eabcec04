"""Settings of the SeisComP module."""

from sonoquake_schemas.settings.base import Section, setting


class SeiscompSettings(Section):
    """Inside SeisComP."""

    class_table: str = setting(
        "", "The event type of each class: volcano, regional or a file like them. class_types overrides it."
    )
    unlocated_classes: list[str] = setting(
        [], "Events of these classes reach the event list even without a location, at a fixed place."
    )
    class_places: dict[str, str] = setting(
        {}, "The fixed place of each such class, as latitude/longitude/depth_km. Without one it is the first station."
    )
    groups: dict[str, str] = setting(
        {}, "Other messaging groups for PICK, AMPLITUDE, LOCATION, MAGNITUDE, EVENT or LOGGING, as in a pipeline."
    )
    catch_up_s: float = setting(
        3600.0, "At its very first start, the module also classifies the host's events of this past time.", "s", ge=0
    )
    automatic_authors: list[str] = setting(
        ["scevent*", "scautoloc*", "scanloc*", "scautopick*"],
        "Authors that are programs, with wildcards. A type or class from them never becomes an example.",
    )
