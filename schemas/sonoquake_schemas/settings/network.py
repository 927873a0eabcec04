"""Settings of association, location and magnitude."""

from typing import Literal

from sonoquake_schemas.settings.base import Section, setting


class NetworkSettings(Section):
    """Association, location, magnitude and network reasoning."""

    min_stations: int = setting(3, "The fewest stations of a located event.", ge=3)
    min_picks: int = setting(4, "The fewest P and S picks of a located event.", ge=4)
    min_score: float = setting(
        19.5, "The evidence that an event needs against chance. Raise it for fewer false events.", ge=0
    )
    max_distance_km: float = setting(250.0, "Stations farther from an event are not used.", "km", ge=1, le=1000)
    max_depth_km: float | None = setting(
        None, "The deepest source. Empty means the local width of the network, from 30 to 300 km.", "km", gt=0, le=700
    )
    time_error_s: float = setting(0.12, "The error of a predicted P time close to the source.", "s", gt=0, le=10)
    velocity_error: float = setting(
        0.015, "The error of a predicted time, as a share of the travel time.", ge=0, le=0.5
    )
    search_again: bool = setting(True, "Whether silent stations are searched again at the predicted times.")
    single_station_places: bool = setting(True, "Whether one station alone gives a rough place from P and S.")
    late_s: float = setting(3600.0, "How long a late pick can still join its event.", "s", ge=600, le=86400)

    coincidence_stations: int = setting(2, "The fewest stations of an event that fits no location.", ge=2)
    coincidence_s: float = setting(8.0, "The longest spread of the onsets in a coincidence.", "s", gt=0, le=60)
    station_events: Literal["auto", "always", "never"] = setting(
        "auto", "Whether one station alone makes an event. auto: only where too few stations can locate it."
    )

    ml_correction: dict[str, float] = setting(
        {}, "-log10(A0) by hypocentral distance in km, interpolated. Empty means Hutton and Boore (1987)."
    )
    md_coefficients: dict[str, float] = setting(
        {}, "a, b and c of Md = a + b log10(seconds) + c km. Empty means -0.87, 2 and 0.0035 (Lee and others 1972)."
    )

    knowledge: str = setting("", "A YAML knowledge base for COASSEIN. Empty means one derived from stations and model.")
    phase_rules: dict[str, str] = setting(
        {}, "Rules by class, added to the built-in ones: any of no-s, no-depth, surface and no-origin, or none."
    )
