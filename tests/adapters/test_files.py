import gzip
import pickle
import re
import zipfile

import numpy as np
import pytest

from sonoquake_adapters import mseed
from sonoquake_adapters.files import Archive, SdsFetch, packets_from, read_packets
from sonoquake_adapters.packets import cut, part
from sonoquake_adapters.replay import ReplayFeed
from sonoquake_adapters.sources import open_fetch
from sonoquake_schemas import limits
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Packet
from tests.support.packets import MIDNIGHT, content, noise, save
from tests.support.seedlink_server import records_of

DATA = [noise("XX.A..HHZ", MIDNIGHT - 700.003, 1500), noise("XX.B.00.SHZ", MIDNIGHT - 10, 900, 75.19)]


def all_of(archive, *span, **options):
    return [packet for _, packets in archive.slices(*span, **options) for packet in packets]


def test_every_awkward_file_gives_the_samples_of_its_readme(shared):
    folder = shared / "awkward"
    counts = dict(re.findall(r"^\| `(.+?)` \|.*?traces, (\d+) samples", (folder / "README.md").read_text(), re.M))
    counts |= {"z12.mseed3": 12600, "log-channel.mseed": 0, "overlap-duplicated.mseed": 720001}
    assert len(counts) == 19
    for name, samples in counts.items():
        assert sum(len(packet.samples) for packet in all_of(Archive([folder / name]))) == int(samples), name
    assert content(read_packets(folder / "z12.mseed3")) == content(read_packets(folder / "z12-same-as-v3.mseed"))
    together = Archive([folder])
    assert set(together.skipped) == {str(folder / "README.md"), "GR.FUR..LOG"}
    duplicates = 12600 + 39926  # the miniSEED 3 file, and what timing-quality.mseed shares with gaps.mseed
    assert sum(len(packet.samples) for packet in all_of(together)) == sum(map(int, counts.values())) - duplicates


@pytest.mark.parametrize("name", ["gaps", "time-correction", "little-endian", "rate-change", "mixed-rates"])
def test_times_and_samples_are_obspys(shared, name):
    import obspy

    path = shared / "awkward" / f"{name}.mseed"
    assert content(read_packets(path)) == content(packets_from(obspy.read(path)))


@pytest.mark.parametrize("layout", ["by channel", "interleaved", "shuffled and doubled"])
def test_slices_hold_every_sample_once_however_the_file_is_laid_out(tmp_path, layout):
    records = list(mseed.encode(DATA, 512)) if layout == "by channel" else records_of(DATA)
    if layout == "shuffled and doubled":
        records = [records[at] for at in np.random.default_rng(1).permutation(2 * len(records)) // 2]
    (tmp_path / "day").write_bytes(b"".join(records))
    archive = pickle.loads(pickle.dumps(Archive([tmp_path])))
    slices = list(archive.slices())
    assert [until - MIDNIGHT for until, _ in slices] == [-600, 0, 600, 1200]
    assert [len(packets) for _, packets in slices] == [1, 2, 2, 2]
    assert content(all_of(archive)) == content(DATA)
    assert archive.spans["XX.A..HHZ"] == [pytest.approx((DATA[0].start, DATA[0].end), abs=1e-3, rel=0)]
    span = MIDNIGHT, MIDNIGHT + 600
    (alone,) = all_of(archive.part(*span, ["XX.B"]), *span)
    assert (alone.start, alone.samples.tolist()) == (slices[2][1][1].start, slices[2][1][1].samples.tolist())


def test_a_slice_decodes_only_its_part_and_a_scan_each_byte_once(tmp_path, monkeypatch):
    path = save(tmp_path / "day", noise(length_s=21600))
    decoded, original = [], mseed.Decoder.packets
    monkeypatch.setattr(mseed.Decoder, "packets", lambda self, data: decoded.append(len(data)) or original(self, data))
    archive = Archive([path])
    all_of(archive, MIDNIGHT + 6000, MIDNIGHT + 6600)
    assert 0 < sum(decoded) < path.stat().st_size / 10
    decoded.clear()
    assert sum(len(packet.samples) for packet in all_of(archive)) == 2_160_000
    assert sum(decoded) == path.stat().st_size > 4 * limits.MB
    assert len(pickle.dumps(archive)) < 5000


def test_sds_trees_and_globs(tmp_path):
    for day, span in ((185, (0, MIDNIGHT + 5)), (186, (MIDNIGHT + 5, 2e9))):
        for packet in cut(DATA, *span):
            network, station, _, channel = packet.seed_id.split(".")
            save(tmp_path / f"2019/{network}/{station}/{channel}.D/{packet.seed_id}.D.2019.{day}", packet)
    (tmp_path / "2019/loop").symlink_to(tmp_path)
    assert content(all_of(Archive([tmp_path, tmp_path / "2019/XX"]))) == content(DATA)
    assert list(Archive([tmp_path / "2019/XX/*/S*"]).channels) == ["XX.B.00.SHZ"]
    fetch, span = open_fetch(str(tmp_path)), (MIDNIGHT + 1, MIDNIGHT + 30)
    assert isinstance(fetch, SdsFetch)
    assert content(fetch.fetch(["XX.*.*.?HZ"], *span)) == content(cut(DATA, *span))
    assert content(fetch.fetch(["XX.A.--.HH*"], *span)) == content(cut(DATA[:1], *span))
    with pytest.raises(OSError):
        SdsFetch(tmp_path / "unmounted").fetch(["*"], *span)


def test_damage_costs_only_the_damaged_records(tmp_path, caplog):
    records = list(mseed.encode([noise()], 512))
    lost = sum(len(mseed.decode(records[at])[0].samples) for at in (0, 5, 9, 12, -1))
    records[12] = records[12][:203] + bytes([records[12][203] ^ 64]) + records[12][204:]
    records[0], records[5], records[9] = bytes(512), b"x" * 100, records[9][:64] + bytes(448)
    (tmp_path / "cut.mseed").write_bytes(b"".join(records)[:-100])
    archive = Archive([tmp_path / "cut.mseed"])
    assert sum(len(packet.samples) for packet in all_of(archive)) == 6000 - lost
    assert "cut.mseed, 1024 bytes are truncated or damaged" in caplog.text and "2 damaged records" in caplog.text


def test_a_record_cut_short_in_the_middle_of_a_file_gives_no_false_samples(tmp_path):
    records = list(mseed.encode([noise()], 512))
    (tmp_path / "resumed").write_bytes(b"".join([*records[:20], records[20][:256], *records[21:]]))
    assert content(read_packets(tmp_path / "resumed")) == content(mseed.decode(b"".join(records[:20] + records[21:])))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"Dear colleague,\n" * 50, "not a waveform"),
        (gzip.compress(bytes(range(256)) * 99)[:-30], "damaged or truncated"),
        (next(mseed.encode([noise()]))[:700], "truncated"),
    ],
    ids=["empty", "text", "gzip", "record"],
)
def test_a_bad_file_is_refused_outright_and_skipped_in_a_folder(tmp_path, caplog, data, cause):
    (tmp_path / "bad").write_bytes(data)
    for inputs in ([tmp_path / "bad"], [tmp_path]):
        with pytest.raises(InputError, match=f"bad .*{cause}"):
            Archive(inputs)
    save(tmp_path / "good [1]", noise())
    assert list(Archive([tmp_path]).skipped) == [str(tmp_path / "bad")] and cause in caplog.text
    assert len(Archive([tmp_path / "good [1]"]).channels) == 1


def test_missing_inputs(tmp_path, caplog):
    with pytest.raises(InputError, match="absent does not exist"):
        Archive([tmp_path / "absent"])
    with pytest.raises(InputError, match="No file matches"):
        Archive([tmp_path / "*.mseed"])
    archive = Archive([save(tmp_path / "a", DATA[0]), save(tmp_path / "b", DATA[1])])
    (tmp_path / "a").unlink()
    assert content(all_of(archive)) == content(DATA[1:]) and "does not exist" in caplog.text


def test_compressed_files_within_the_limit(tmp_path, monkeypatch):
    plain = save(tmp_path / "a.mseed", noise())
    (tmp_path / "a.gz").write_bytes(gzip.compress(plain.read_bytes() + bytes(100_000)))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(plain)
        archive.writestr("notes.txt", "none")
    assert content(read_packets(tmp_path / "a.gz")) == content(read_packets(tmp_path / "a.zip")) == content([noise()])
    monkeypatch.setattr(limits, "WAVEFORM_BYTES", 50_000)
    with pytest.raises(InputError, match="allowed for an unpacked"):
        read_packets(tmp_path / "a.gz")


def test_other_formats_are_read_but_never_a_pickle(tmp_path):
    import obspy

    stream = obspy.read()[:1]
    stream.write(str(tmp_path / "a.sac"), "SAC")
    stream.write(str(tmp_path / "a.pickle"), "PICKLE")
    assert np.allclose(read_packets(tmp_path / "a.sac")[0].samples, stream[0].data)
    with pytest.raises(InputError, match="not a waveform"):
        read_packets(tmp_path / "a.pickle")


@pytest.mark.parametrize("samples", [np.float32([0.5, np.nan]), np.float64([0.1, 1]), np.int32([2**31 - 1, -(2**31)])])
@pytest.mark.parametrize("seed_id", ["XX.A..HHZ", "XX.LONGNAME..HHZ", ".RJOB..Z"])
def test_encoding_loses_nothing(seed_id, samples):
    (packet,) = mseed.decode(b"".join(mseed.encode([Packet(seed_id, MIDNIGHT + 0.000123, 40.0, samples)])))
    assert (packet.seed_id, packet.start) == (seed_id, MIDNIGHT + 0.000123)
    assert np.array_equal(packet.samples, samples, equal_nan=True)


def test_replay_gives_short_packets_in_order_and_resumes(tmp_path):
    feed = ReplayFeed([save(tmp_path / "a", *DATA)])
    feed.start(None, None)
    packets = [packet for batch in iter(lambda: feed.poll(0), None) for packet in batch]
    assert content(packets) == content(DATA) and max(len(packet.samples) for packet in packets) == 100
    assert np.diff([packet.start for packet in packets]).min() > -1
    feed.start(feed.position(MIDNIGHT + 700), None)
    assert feed.poll(0)[0].start == pytest.approx(MIDNIGHT + 700, abs=0.02, rel=0)


def test_replay_keeps_its_pace_and_shortens_long_pauses(tmp_path, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    monkeypatch.setattr("time.sleep", lambda seconds: clock.__setitem__(0, clock[0] + seconds))
    feed = ReplayFeed(
        [save(tmp_path / "a", part(noise(), 0, 2100), noise(start=MIDNIGHT + 9999, length_s=1))], speed=10
    )
    while feed.poll(0.03) is not None:
        pass
    assert clock[0] == pytest.approx((20 + 60) / 10)
