"""The parameters of the three Markov models. The `paper` presets are those of Beyreuther (2011)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from sonoquake.parameters import parse_parameters
from sonoquake_schemas.errors import InputError

FEATURE_SETS = ("default", "fv11", "fv14", "fv16", "fv25", "fv29")


@dataclass(frozen=True)
class MarkovParameters:
    features: str = "default"
    window_s: float = 2.0
    hop_s: float = 1.0
    low_hz: float = 0.703125
    bands: int = 9
    """The most half-octave bands; those that the examples' rates cannot show are left out."""
    after_s: float = 60.0
    """How much of a record is used after its onset."""
    states: int = 0
    """Independent states of a class; 0 chooses them from the examples."""
    mixtures: int = 0
    """Gaussians of a state; 0 chooses them from the examples."""
    untie: bool = True
    """Give sharply defined states their own variance in place of the grand variance."""
    durations: str = "lognormal"
    """`hsmm`: `lognormal`, or `gaussian`."""
    duration_tail: float = 0.01
    """`hsmm`: the share of the durations that is cut off at each end."""
    codes: int = 64
    """`dhmm`: the size of the codebook."""
    shift_variance: float = 0.1
    """Of the shift that all frames of an event share, since events of a class differ as wholes in size and colour."""
    stations: bool = True
    """Adapt the pooled model to each station that has examples."""
    discriminative: bool = True


_PAPER = MarkovParameters(
    window_s=3.0, hop_s=0.25, low_hz=0.46875, bands=10, shift_variance=0.0, stations=False, discriminative=False
)
PRESETS = {
    "dhmm": {"default": MarkovParameters(shift_variance=0.0), "paper": replace(_PAPER, features="fv11")},
    "hmm": {"default": MarkovParameters(), "paper": replace(_PAPER, features="fv14", mixtures=2)},
    "hsmm": {
        "default": MarkovParameters(),
        "paper": replace(
            _PAPER, features="fv14", states=3, mixtures=1, untie=False, durations="gaussian", duration_tail=0.3
        ),
    },
}
_RANGES = {
    "window_s": (0.1, 120),
    "hop_s": (0.02, 60),
    "low_hz": (0.005, 100),
    "bands": (2, 20),
    "after_s": (2, 1800),
    "states": (0, 40),
    "mixtures": (0, 16),
    "duration_tail": (0.001, 0.45),
    "shift_variance": (0, 10),
    "codes": (2, 1024),
}
_MOST_FRAMES = 2000


def read_parameters(method: str, given: Mapping[str, float | str]) -> MarkovParameters:
    parameters = parse_parameters(method, PRESETS[method], given)
    check_ranges(method, parameters, _RANGES)
    for name, choices in (("features", FEATURE_SETS), ("durations", ("lognormal", "gaussian"))):
        if getattr(parameters, name) not in choices:
            raise InputError(f"The parameter {name} of {method} must be one of {', '.join(choices)}.")
    if not 4 <= parameters.after_s / parameters.hop_s <= _MOST_FRAMES:
        raise InputError(f"The parameter after_s of {method} must be from 4 to {_MOST_FRAMES} times hop_s.")
    if parameters.window_s * parameters.low_hz < 0.5:
        raise InputError(f"The parameter window_s of {method} must hold at least half a period of low_hz.")
    return parameters


def check_ranges(method: str, parameters: object, ranges: Mapping[str, tuple[float, float]]) -> None:
    for name, (low, high) in ranges.items():
        if not low <= getattr(parameters, name) <= high:
            raise InputError(f"The parameter {name} of {method} must be from {low:g} to {high:g}.")
