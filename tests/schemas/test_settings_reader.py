import pytest

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.settings.describe import describe
from sonoquake_schemas.settings.reader import read_settings, settings_from

CLEAN = "agency: Zürich\nmax_lateness_s: 2.5\nmode: classify\nstations:\n  NO.ARA:\n    enabled: false\n"
EXPECTED = Settings(agency="Zürich", max_lateness_s=2.5, mode="classify", stations={"NO.ARA": {"enabled": False}})
MANY_ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9))


def read(tmp_path, content, **overrides):
    (tmp_path / "settings.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_settings(tmp_path / "settings.yaml", **overrides)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace("  ", "\t").encode("utf-8-sig"),
        CLEAN.replace("2.5", "2,5 s").replace("max_lateness_s", "Max-Lateness-S").replace("classify", "Classify"),
        "---\n" + CLEAN.replace("false", "No").replace("Zürich", "“Zürich”") + "network:\nmodel:\n---\n",
    ],
    ids=["UTF-16", "Windows", "tabs", "spelling", "empty parts"],
)
def test_settings_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


def test_text_stays_text(tmp_path):
    settings = read(tmp_path, "agency: NO\ninstance: 007\nclass_priors: {1: 2, on: 1e-1}")
    assert (settings.agency, settings.instance, settings.class_priors) == ("NO", "007", {"1": 2, "on": 0.1})


def test_paths_are_relative_to_the_file_and_options_win(tmp_path):
    settings = read(tmp_path, "model: models\\a\nvelocity: v.csv\ndetector: a", velocity="mine.csv", detector=None)
    assert (settings.model, settings.velocity, settings.detector) == (str(tmp_path / "models/a"), "mine.csv", "a")
    assert read(tmp_path, "learning.labels: a.csv").learning.labels == str(tmp_path / "a.csv")
    assert read(tmp_path, "# nothing\n") == read_settings(None) == Settings()


def test_a_hosts_flat_text_gives_the_same_settings():
    flat = {"agency": "Zürich", "maxLatenessS": "2.5", "mode": "classify", "stations": {"NO.ARA": {"enabled": "false"}}}
    assert settings_from(flat, "host") == EXPECTED
    assert settings_from({entry.name: entry.default for entry in describe(Settings)}, "host") == Settings()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("mode: detect\ndetectr: x", r"line 2: there is no setting 'detectr'; did you mean detector\?"),
        ("network:\n  vp_vs: 2", r"line 2: there is no setting 'network.vp_vs'; did you mean vp_vs\?"),
        ("stations:\n  XX.A:\n    enable: no", r"line 3: .*did you mean enabled\?"),
        ("\nbuffer_s: 5", "line 2: buffer_s should be greater than or equal to 60"),
        ("buffer_s: soon", "line 1: buffer_s should be a valid number, not 'soon'"),
        ("buffer_s: 1,200", "line 1: .*decimals or thousands"),
        ("mode: detect\nmode: classify", "line 2: 'mode' is set a second time"),
        ("class_types:\n  shot: quary blast", "line 2: .*did you mean 'quarry blast'"),
        ("mode: [detect\n", "not valid YAML"),
        ("mode=detect", "must hold lines such as"),
        ("[" * 100_000, "nested deeper"),
        ("&a [*a]", "nested deeper"),
        (MANY_ALIASES, "more than the 250000 values"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_gets_file_line_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"settings.yaml.* {message}"):
        read(tmp_path, content)


def test_every_setting_is_described():
    entries = {entry.name: entry for entry in describe(Settings)}
    assert entries["mode"].choices == ("detect", "classify")
    assert entries["false_alarms_per_day"][1:4] == (float, None, "1/day")
    assert all(entry.text and entry.type in (bool, int, float, str, list, dict) for entry in entries.values())
