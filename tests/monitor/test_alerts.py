from sonoquake.monitor.alerts import Alerts
from sonoquake.monitor.tremor import Tremor
from sonoquake_schemas.settings import Settings


def alerts_of(present, restart_at=None):
    alerts, notices = Alerts(Settings()), []
    for now in range(0, 4000, 20):
        if now == restart_at:
            alerts = Alerts(Settings(), alerts.state())
        notices += alerts.step(now, {("rsam", "A"): "High."} if present(now) else {})
    return [(notice.time, notice.level) for notice in notices]


def test_a_flickering_cause_gives_one_alert_and_one_all_clear_also_across_a_restart():
    assert alerts_of(lambda now: 100 <= now <= 700 and now % 100 == 0, 400) == [(100, "warning"), (820, "clear")]


def test_a_cause_that_returns_waits_for_the_hold_off():
    assert alerts_of(lambda now: now == 100 or now >= 600) == [(100, "warning"), (220, "clear"), (1900, "warning")]


def episodes_of(levels, stations=1, of=1, located=0):
    tremor, found = Tremor(Settings(), lambda start, end: located), []
    for minute, level in enumerate([1.0] * 30 + levels + [1.0] * 10):
        floors = {f"XX.S{n}..HHZ": level if n < stations else 1.0 for n in range(of)}
        found.append(tremor.take(60.0 * minute, floors))
    return [(episode.time / 60, episode.end / 60) for episode in found if episode and episode.end]


def test_tremor_has_a_start_and_an_end_and_outlasts_a_lull():
    assert episodes_of([5.0] * 10 + [1.0] * 2 + [2.5] * 600) == [(30, 642)]


def test_what_is_not_tremor():
    assert episodes_of([5.0] * 4) == []
    assert episodes_of([3000.0, 400, 60, 15, 6, 3.5, 2]) == []
    assert episodes_of([5.0] * 20, located=6) == []
    assert episodes_of([5.0] * 20, stations=2, of=8) == []
    assert episodes_of([1.005**minute for minute in range(400)]) == []
