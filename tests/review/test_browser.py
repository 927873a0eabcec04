"""The page in Chromium, on scans of real recordings. Any message of an error in the console fails a test."""

import re
import shutil
import time
from contextlib import ExitStack, suppress

import pytest

from sonoquake.cli import main
from sonoquake.service.retraining import model_in_force
from sonoquake_adapters.files import Archive
from sonoquake_adapters.mseed import encode
from sonoquake_adapters.store import Store
from sonoquake_schemas.records import Notice
from sonoquake_schemas.tables import read_labels, write_labels
from sonoquake_schemas.times import parse_time
from tests.support.results import T0, event
from tests.support.review import CHROMIUM, TOKEN, chromium, laptop_page, served, stored

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=90_000)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on the PATH")

ROWS, CHOSEN = "#list tbody tr", "#list tr[aria-selected]"


def run(*arguments):
    with suppress(SystemExit):
        main([str(argument) for argument in arguments])


@pytest.fixture(scope="module")
def volcano(shared, tmp_path_factory):
    """A model that knows VT and LP, and a scan of later events that holds rockfalls too."""
    work = tmp_path_factory.mktemp("volcano")

    def some(table, counts):
        rows = read_labels(shared / "montserrat" / table)
        ids = {name: list(dict.fromkeys(r.event_id for r in rows if r.label == name))[:n] for name, n in counts.items()}
        return [row for row in rows if row.event_id in ids.get(row.label, ())]

    write_labels(work / "train.csv", some("train.csv", {"VT": 6, "LP": 6}))
    run("train", work / "train.csv", "-o", work / "model")
    later = some("train.csv", {"rockfall": 9}) + some("test.csv", {"VT": 2, "LP": 2})
    run("scan", *sorted({row.file for row in later}), "--model", work / "model", "-o", work / "scan")
    return work / "scan", [(row.start, row.end) for row in later if row.label == "rockfall"]


@pytest.fixture(scope="module")
def sequence(shared, tmp_path_factory):
    work, data = tmp_path_factory.mktemp("sequence"), shared / "ridgecrest-0704"
    start = parse_time("2019-07-04T17:02:00")
    (work / "data.mseed").write_bytes(b"".join(encode(Archive(data / "waveforms").fetch(["*"], start, start + 600))))
    metadata = ("--inventory", data / "stations.xml", "--velocity", data / "velocity.csv")
    run("scan", work / "data.mseed", *metadata, "--monitor", "-o", work / "scan")
    return work / "scan"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def visit(browser, tmp_path):
    """Opens the page on a copy of a folder, and gives the page and the copy's store."""
    errors = []
    with ExitStack() as stack:

        def open_page(folder):
            copy = shutil.copytree(folder, tmp_path / "copy")
            address = stack.enter_context(served(copy))
            page = stack.enter_context(laptop_page(browser))
            page.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
            page.on("pageerror", lambda error: errors.append(str(error)))
            page.on("request", lambda sent: sent.url.startswith((address, "data:", "file:")) or errors.append(sent.url))
            page.goto(f"{address}/?token={TOKEN}")
            return page, stack.enter_context(Store(copy))

        yield open_page
        assert errors == []


def show(page, event_id):
    page.click(f"{ROWS}[data-id='{event_id}']")
    wait_for(page, event_id)


def wait_for(page, event_id):
    expect(page.locator("#id")).to_have_text(f"ID {event_id}")
    expect(page.locator(".stale:visible")).to_have_count(0)


def place_of(page, seed_id, onset):
    """Where a time on a station's trace lies in the window."""
    find = """async ([token, station, time]) => {
        const { traces } = await import(`/static/${token}/event.js`);
        const { x, y } = traces.position(traces.rows.findIndex((row) => row.seed_id.startsWith(station)), time);
        const corner = traces.canvas.getBoundingClientRect();
        return [corner.x + x, corner.y + y];
    }"""
    return page.evaluate(find, [TOKEN, seed_id[:-1], onset])


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def move_first_pick(page, store, event_id, by_s):
    """Drags it, reloads the page, and checks that the pick is where it was dropped."""
    pick = min(store.event(event_id).picks, key=lambda pick: pick.time)
    drag(page, place_of(page, pick.seed_id, pick.time), place_of(page, pick.seed_id, pick.time + by_s))
    expect(page.locator("#history")).to_contain_text("duty changed a pick")
    page.reload()
    wait_for(page, event_id)
    page.mouse.move(*place_of(page, pick.seed_id, pick.time + by_s))
    expect(page.locator("#pointer")).to_contain_text(f"Manual P on {pick.seed_id}")
    (moved,) = [own for own in store.event(event_id).picks if own.manual]
    assert moved.time == pytest.approx(pick.time + by_s, abs=0.15)


def retrain(page):
    """What it came to."""
    page.click("#retrain")
    expect(page.locator("#toast")).not_to_contain_text("go on reviewing", timeout=400_000)
    return page.inner_text("#toast")


def test_volcano_filter_relabel_undo_and_reload(visit, volcano):
    page, store = visit(volcano[0])
    expect(page.locator(ROWS)).to_have_count(store.count())
    page.keyboard.press("q")
    doubtful = store.summaries(order="doubt")
    expect(page.locator(CHOSEN)).to_have_attribute("data-id", doubtful[0].id)
    assert doubtful[0].label == "unknown" or doubtful[0].probability == min(row.probability for row in doubtful)

    page.select_option("#filters [name=label]", "VT")
    first, second = (row.id for row in store.summaries(filters={"labels": ["VT"]}, order="doubt", limit=2))
    count = store.count(filters={"labels": ["VT"]})
    expect(page.locator(ROWS)).to_have_count(count)
    wait_for(page, first)
    for words in ("Sonogram of MV.", "Pattern of ", "States of the chain", "Kohonen map"):
        expect(page.locator("#plots")).to_contain_text(words)
    expect(page.locator("#nearest figure > svg")).to_have_count(6)
    expect(page.locator("#reasoning")).to_contain_text(store.event(first).reasoning[0])

    page.keyboard.press("1")
    wait_for(page, second)
    expect(page.locator(ROWS)).to_have_count(count - 1)
    assert store.event(first).verdict.label == "LP"
    page.keyboard.press("u")
    wait_for(page, first)
    expect(page.locator(ROWS)).to_have_count(count)
    assert store.event(first) == store.automatic_event(first)

    page.keyboard.press("x")
    wait_for(page, second)
    page.keyboard.press("c")
    expect(page.locator(ROWS)).to_have_count(count - 2)
    page.reload()
    expect(page.locator(ROWS)).to_have_count(count - 2)
    assert [store.summary(name).status for name in (first, second)] == ["rejected", "reviewed"]


def test_volcano_a_pick_moves_without_an_inventory(visit, volcano):
    page, store = visit(volcano[0])
    chosen = max(store.summaries(), key=lambda row: row.picks).id
    show(page, chosen)
    move_first_pick(page, store, chosen, -1.0)


def test_volcano_a_new_class_is_learned(visit, volcano):
    page, store = visit(volcano[0])
    records = [store.summaries(*span) for span in dict.fromkeys(volcano[1])]
    rockfalls = sorted({max(rows, key=lambda row: row.picks).id for rows in records if rows})
    show(page, rockfalls[0])
    page.keyboard.press("n")
    page.keyboard.type("rockfall\n")
    expect(page.locator("#actions")).to_contain_text("rockfall")
    for name in rockfalls[1:]:
        show(page, name)
        page.keyboard.press("3")
    expect(page.locator(f"{ROWS}.reviewed")).to_have_count(len(rockfalls))
    show(page, rockfalls[0])
    expect(page.locator("#in-force")).not_to_contain_text("rockfall")

    assert "The model is now" in retrain(page)
    expect(page.locator("#in-force")).to_contain_text(re.compile(r"says rockfall.*learned this event as rockfall"))
    expect(page.locator("#nearest")).to_contain_text(rockfalls[0])
    assert model_in_force(store.path).parent.name == "models"


def test_volcano_a_family_is_named_at_once(visit, volcano):
    page, store = visit(volcano[0])
    page.click("nav >> text=Families")
    page.select_option("[name=likeness]", "loose")
    expect(page.locator(".stale")).to_have_count(0)
    family = page.locator("#groups section").first
    members = [box.get_attribute("value") for box in family.locator("[type=checkbox]").all()]
    assert len(members) >= 3
    family.locator("[type=checkbox]").first.uncheck()
    family.get_by_label("Its class").fill("drumbeat")
    family.get_by_role("button").click()
    expect(page.locator("#toast")).to_contain_text(f"Classed {len(members) - 1} events")
    assert [row.id for row in store.summaries(filters={"labels": ["drumbeat"]})] == members[1:]
    page.keyboard.press("u")
    expect(page.locator("#toast")).to_contain_text("Undone")
    assert "drumbeat" not in store.labels()


def test_sequence_picks_are_moved_removed_and_set_and_the_event_relocated(visit, sequence):
    page, store = visit(sequence)
    page.fill("[name=magnitude]", "3.5")
    page.keyboard.press("Enter")
    expect(page.locator(ROWS)).to_have_count(1)
    (before,) = store.events(filters={"min_magnitude": 3.5})
    wait_for(page, before.id)
    move_first_pick(page, store, before.id, -0.6)
    after = store.event(before.id).origin
    assert after.manual and after.id != before.origin.id
    assert 0 < abs(after.latitude - before.origin.latitude) < 0.05
    expect(page.locator("#facts")).to_contain_text(f"{after.latitude:.4f}°N")

    shear = next(pick for pick in before.picks if pick.phase == "S")
    page.mouse.move(*place_of(page, shear.seed_id, shear.time))
    page.keyboard.press("Delete")
    expect(page.locator("#facts")).to_contain_text(f"Picks {len(before.picks) - 1} ")
    page.keyboard.press("s")
    expect(page.locator("#facts")).to_contain_text(f"Picks {len(before.picks)} ")
    for _ in range(3):
        page.keyboard.press("u")
    expect(page.locator("#status")).to_have_text("automatic")
    assert store.event(before.id) == before


def test_sequence_a_first_model_is_trained_from_reviews_alone(visit, sequence):
    page, store = visit(sequence)
    assert "nothing to learn from" in retrain(page)
    ranked = [row.id for row in store.summaries(order="-magnitude", limit=4)]
    for name, label in zip(ranked, ("large", "large", "small", "small"), strict=True):
        show(page, name)
        page.keyboard.press("n")
        page.keyboard.type(f"{label}\n")
    expect(page.locator(f"{ROWS}.reviewed")).to_have_count(4)
    show(page, ranked[0])
    assert "The first model" in retrain(page)
    expect(page.locator("#in-force")).to_contain_text("learned this event as large")


def test_sequence_the_other_views_and_the_bulletin(visit, sequence):
    page, store = visit(sequence)
    page.click("nav >> text=Map and counts")
    expect(page.locator("#large-map .epicentre")).to_have_count(store.count(filters={"min_latitude": -90}))
    expect(page.locator("#counts rect").first).to_be_visible()
    box = page.locator("#large-map svg").bounding_box()
    drag(page, (box["x"] + 60, box["y"] + 12), (box["x"] + 90, box["y"] + 40))
    expect(page.locator("#total")).to_have_text("0 events")
    page.click("#clear")

    page.click("nav >> text=Stations")
    expect(page.locator("#sensors tbody tr")).to_have_count(11)
    page.click("#sensors >> text=CI.CLC..HHZ")
    expect(page.locator("#noise h3")).to_have_text("CI.CLC..HHZ")
    expect(page.locator("#noise svg")).to_have_count(4)

    page.click("nav >> text=Helicorder")
    mark = page.locator("#drum a").first
    target = mark.get_attribute("href").removeprefix("#event-")
    mark.locator("circle").click()
    wait_for(page, target)
    page.keyboard.press("h")
    page.keyboard.press("f")
    expect(page.locator("#band")).to_have_value("2-15 Hz")

    page.goto((sequence / "bulletin.html").as_uri())
    expect(page.locator("section")).to_have_count(store.count())
    expect(page.get_by_label("Map of epicentres and stations")).to_be_visible()


def test_events_and_alerts_arrive_and_names_stay_text(visit, tmp_path):
    page, store = visit(stored(tmp_path / "empty", []))
    expect(page.locator("#none")).to_contain_text("no events yet")
    alert = {"raised_at": T0, "kind": "rsam", "subject": "", "text": "<b>High</b>", "active": True}
    store.put("monitoring", {"alerts": [alert]})
    store.put("health", {"time": time.time(), "lag_s": 3.0})
    notice = Notice("n", T0, "rsam", "<b>High</b>", level="warning")
    stored(store.path, [event("<i>e</i> 100%", T0, "<b>x</b>"), notice])
    expect(page.locator("#label")).to_contain_text("<b>x</b>")
    expect(page.locator("#banner")).to_contain_text("<b>High</b>")
    expect(page.locator("#pulse")).to_contain_text("Live, 3 s behind")
    stored(store.path, [event("e2", T0 + 60, "=1+1")])
    expect(page.locator(f"{ROWS}.fresh")).to_contain_text("=1+1")
    page.reload()
    wait_for(page, "<i>e</i> 100%")

    page.fill("[name=start]", "soon")
    page.keyboard.press("Enter")
    expect(page.locator("#toast")).to_contain_text("is not a time")
    page.click("#clear")
    page.click("nav >> text=Map and counts")
    expect(page.locator("#counts-pane .legend")).to_contain_text("<b>x</b>")
    page.click("nav >> text=Alerts")
    expect(page.locator("#notices")).to_contain_text("<b>High</b>")
    assert page.locator("b:text-is('x'), b:text-is('High'), i:text-is('e')").count() == 0
