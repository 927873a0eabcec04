"""The top level of the settings, and the settings of one station."""

from fnmatch import fnmatchcase
from typing import Literal

from pydantic import Field

from sonoquake_schemas.ids import station_of
from sonoquake_schemas.settings.base import Section, setting
from sonoquake_schemas.settings.beam import BeamSettings
from sonoquake_schemas.settings.earthworm import EarthwormSettings
from sonoquake_schemas.settings.learning import LearningSettings
from sonoquake_schemas.settings.monitor import MonitorSettings
from sonoquake_schemas.settings.network import NetworkSettings
from sonoquake_schemas.settings.picking import PickingSettings
from sonoquake_schemas.settings.seiscomp import SeiscompSettings

Parameters = dict[str, float | str]


class Binding(Section):
    """The settings of one station. What is left out comes from the top level."""

    enabled: bool = setting(True, "Whether the station is processed.")
    stream: str = setting("", "The sensor to use, as LOC.CHA with wildcards, such as 00.HH? or *.EH?. Empty means all.")
    detector: str = setting("", "The detector for this station. Empty means the module's.")
    detector_parameters: Parameters = setting({}, "Parameters of the detector for this station, by name.")
    false_alarms_per_day: float | None = setting(None, "The false-alarm budget of this station.", "1/day", gt=0)
    p_correction_s: float = setting(0.0, "Station correction, added to predicted P times.", "s")
    s_correction_s: float = setting(0.0, "Station correction, added to predicted S times.", "s")
    magnitude_correction: float = setting(0.0, "Added to this station's magnitudes.")


class Settings(Section):
    """Everything that can be set."""

    instance: str = setting("sq", "The prefix of every ID. Give each instance its own.", pattern=r"^[\w.-]{1,24}$")
    agency: str = setting("", "The agency on every result. In a host, empty means the host's.")
    author: str = setting("sonoquake", "The author on every result.")
    mode: Literal["detect", "classify"] = setting(
        "detect", "detect runs the whole chain; classify only adds a class to the host's own picks and events."
    )
    publish: Literal["none", "comments", "all"] = setting(
        "all", "What goes to the host: nothing, only comments with the class, or everything."
    )
    state_dir: str = setting("", "The folder of a live run's database, examples and archive.")
    inventory: str = setting("", "A file of station metadata. In a host, empty means the host's.")
    velocity: str = setting("", "A table of layer tops with depth_km, vp and vs. Empty means a generic crust.")
    vp_vs: float = setting(1.73, "The ratio of P to S speed where a layer has no vs.", gt=1)

    max_lateness_s: float = setting(
        15.0, "How long events wait for a channel that lags, and a channel for a missing packet.", "s", ge=0, le=3600
    )
    bridge_gap_s: float = setting(8.0, "Gaps up to this long are bridged; longer ones restart.", "s", ge=0, le=60)
    buffer_s: float = setting(240.0, "How much of each channel is kept in memory.", "s", ge=60, le=7200)

    detector: str = setting("hybrid", "The detector. `sonoquake methods` lists them.")
    detector_parameters: Parameters = setting({}, "Parameters of the detector by name; `preset: paper` is the paper's.")
    false_alarms_per_day: float | None = setting(
        None, "Replaces the detector's threshold: each station finds its own from its noise.", "1/day", gt=0
    )
    templates: str = setting("", "A labels table whose records are the templates of the matched detector.")
    picker: str = setting("learned", "The picker. `sonoquake methods` lists them.")

    model: str = setting("", "The model file. Without one, picks and origins have no class.")
    unknown_rate: float = setting(0.02, "The share of ordinary events that may be called unknown.", ge=0, lt=1)
    class_priors: dict[str, float] = setting({}, "How common each class is here. Empty means equally common.")
    class_types: dict[str, str] = setting({}, "The event type of each class. A class named like a type has that type.")
    min_probability: float = setting(0.6, "An event's type is set only above this probability.", ge=0, le=1)

    picking: PickingSettings = Field(default_factory=PickingSettings)
    network: NetworkSettings = Field(default_factory=NetworkSettings)
    beam: BeamSettings = Field(default_factory=BeamSettings)
    learning: LearningSettings = Field(default_factory=LearningSettings)
    monitor: MonitorSettings = Field(default_factory=MonitorSettings)
    seiscomp: SeiscompSettings = Field(default_factory=SeiscompSettings)
    earthworm: EarthwormSettings = Field(default_factory=EarthwormSettings)

    stations: dict[str, Binding] = setting(
        {}, "Settings by NET.STA, with wildcards. An exact name wins, else the first."
    )

    def binding(self, seed_id: str) -> Binding:
        """The settings of a channel's station."""
        name = station_of(seed_id)
        if name in self.stations:
            return self.stations[name]
        return next((b for pattern, b in self.stations.items() if fnmatchcase(name, pattern)), _UNBOUND)


_UNBOUND = Binding()
