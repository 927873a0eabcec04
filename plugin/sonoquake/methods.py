"""The registry of methods by name. A method's module is imported only when the method is used."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

from sonoquake_schemas.errors import InputError

if TYPE_CHECKING:
    from sonoquake.classifiers.base import Classifier
    from sonoquake.detectors.base import Detector
    from sonoquake.pickers.base import Picker

Kind = Literal["detector", "picker", "classifier"]

# name: (module in sonoquake and class, summary)
BUILT_IN: dict[Kind, dict[str, tuple[str, str]]] = {
    "detector": {
        "stalta": ("detectors.stalta:StaLta", "Band-pass, short over long average (Berger and Sax 1981)"),
        "hybrid": ("detectors.hybrid:Hybrid", "Power, Z and deflection detectors joined on eight bands"),
        "freiberger": ("detectors.freiberger:Freiberger", "The optimum filter for the noise (Freiberger 1963)"),
        "ibm": ("detectors.ibm:Ibm", "Rectified signal, a threshold passed Q times of Q' (Vanderkulk 1965)"),
        "z": ("detectors.z:Z", "Standardised log power with a coda suppressor (Swindell and Snell 1977)"),
        "deflection": ("detectors.deflection:Deflection", "Standardised power spectrum, in three forms (Shensa 1977)"),
        "envelope": ("detectors.envelope:Envelope", "Envelope or phase of the analytic signal (Unger 1978)"),
        "allen": ("detectors.allen:Allen", "Amplitude and slope, confirmed by zero crossings (Allen 1978)"),
        "stewart": ("detectors.stewart:Stewart", "Modified first difference, with P and coda tests (Stewart 1977)"),
        "walsh": ("detectors.walsh:Walsh", "Whitened Walsh coefficients against their quartiles (Goforth 1980)"),
        "mars": ("detectors.mars:Mars", "Envelope peaks that line up across narrow bands (Masso 1979)"),
        "matched": ("detectors.matched:Matched", "Noise-whitened correlation with templates from a labels table"),
        "three-component": ("detectors.three_component:ThreeComponent", "The power ratio in the best direction"),
        "dhmm": ("detectors.markov:DhmmDetector", "A dhmm model in sliding windows (Beyreuther 2011)"),
        "hmm": ("detectors.markov:HmmDetector", "An hmm model decoded on the stream (Beyreuther 2011)"),
        "hsmm": ("detectors.markov:HsmmDetector", "An hsmm model decoded on the stream (Beyreuther 2011)"),
        "sonogram": ("detectors.sonogram:SonogramDetector", "Sonogram patterns on the running data (Joswig 1993)"),
        "sonogram-binary": ("detectors.sonogram:BinarySonogramDetector", "Binary sonogram patterns (Joswig 1990)"),
    },
    "picker": {
        "learned": ("pickers.learned:LearnedPicker", "A small learned scorer of band energy and polarisation"),
        "aic": ("pickers.aic:AicPicker", "The minimum of Akaike's information criterion round the trigger"),
    },
    "classifier": {
        "auto": ("classifiers.auto.classifier:AutoClassifier", "A calibrated vote of all kinds of method; the default"),
        "dhmm": ("classifiers.markov.discrete:Dhmm", "Discrete hidden Markov models (Beyreuther 2011)"),
        "hmm": ("classifiers.markov.continuous:Hmm", "Hidden Markov models with tied states (Beyreuther 2011)"),
        "hsmm": ("classifiers.markov.continuous:Hsmm", "Markov models with explicit durations (Beyreuther 2011)"),
        "som": ("classifiers.maps.classifier:SomClassifier", "Kohonen map of spectrograms (Dowla and others)"),
        "art": ("classifiers.maps.classifier:ArtClassifier", "Adaptive clusters of spectrograms (Dowla and others)"),
        "sonogram": (
            "classifiers.sonogram.classifier:SonogramClassifier",
            "Sonogram patterns adapted to the noise (Joswig 1993)",
        ),
        "sonogram-binary": (
            "classifiers.sonogram.classifier:BinarySonogramClassifier",
            "Outlines of sonograms on black and white pictures (Joswig 1990)",
        ),
    },
}


def summaries(kind: Kind) -> dict[str, str]:
    """The names of one kind of method, each with one line about it."""
    own = {name: summary for name, (_, summary) in BUILT_IN[kind].items()}
    return own | {name: text for name, text in installed_detectors().items() if kind == "detector" and name not in own}


def detector(name: str) -> type[Detector]:
    if name not in BUILT_IN["detector"] and name in installed_detectors():
        from sonoquake.detectors.outside import installed_detector

        return installed_detector(name)
    return _load("detector", name)


def installed_detectors() -> dict[str, str]:
    """The detectors of other packages, each with where it comes from."""
    from importlib.metadata import entry_points

    return {entry.name: f"From {entry.value}" for entry in entry_points(group="sonoquake.detectors")}


def picker(name: str) -> type[Picker]:
    return _load("picker", name)


def classifier(name: str) -> type[Classifier]:
    return _load("classifier", name)


def _load(kind: Kind, name: str) -> Any:
    if name not in BUILT_IN[kind]:
        raise InputError(f"There is no {kind} named {name!r}; choose one of {', '.join(summaries(kind))}.")
    module, _, attribute = BUILT_IN[kind][name][0].partition(":")
    return getattr(import_module(f"sonoquake.{module}"), attribute)
