"""Settings of the array detector."""

from sonoquake_schemas.settings.base import Section, setting


class BeamSettings(Section):
    """The vespagram detector for arrays."""

    stations: list[str] = setting(
        [], "The array's stations as NET.STA, with wildcards. Empty turns beams off, except in `sonoquake beam`."
    )
    low_hz: float | None = setting(None, "The low corner. Without one it follows from the aperture.", "Hz", ge=0.05)
    high_hz: float | None = setting(None, "The high corner. Without one it follows from the aperture.", "Hz", ge=0.1)
    max_slowness_s_km: float | None = setting(
        None, "The slowest wave to look for. Without one it is 0.6, or less on a wide array.", "s/km", gt=0, le=10
    )
    threshold: float = setting(5.0, "The least ratio of a beam's power to its own noise.", gt=1)
    min_fit: float = setting(0.4, "The least correlation of the beams with the array's response.", ge=0, le=1)
