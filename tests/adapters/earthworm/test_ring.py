import ctypes
import os
import random
import subprocess
import sys
import threading
import time

import pytest

from sonoquake_adapters.earthworm import ring as rings
from sonoquake_adapters.earthworm.batches import Logo, Message
from sonoquake_adapters.earthworm.inlets import Drain, Inlet
from sonoquake_adapters.earthworm.ring import TERMINATE, Reader, Ring
from sonoquake_adapters.earthworm.troubles import Trouble
from sonoquake_schemas.errors import InputError
from tests.support.earthworm import CAPTURED, free_key, is_locked, messages_in, new_ring, remove_ring

both_layouts = pytest.mark.parametrize("bits", [64, 32])


def numbered(number):
    """Its body is full of the byte that begins a header."""
    return Message(Logo(8, 1 + number % 3, 255), b"%06d" % number + b"o\0\0\0\0\0\0\0" * (number * 7 % 23))


def drained(reader):
    return [message for batch in iter(reader.read, None) for message in batch]


@both_layouts
def test_messages_come_in_order_round_and_round(bits):
    with new_ring(4096, bits) as key:
        writer, reader, sent, got = Ring(key), Reader(Ring(key)), [], []
        assert (writer.layout.word, writer.room) == ((8, 4056) if bits == 64 else (4, 4076))
        for number in range(600):
            writer.put(numbered(number))
            sent.append(numbered(number))
            if number % 11 == 0:
                got += drained(reader)
        assert got + drained(reader) == sent
        assert reader.lost.times == 0


@both_layouts
@pytest.mark.parametrize("every", [1, 7])
def test_nothing_is_lost_when_the_counters_wrap(bits, every):
    with new_ring(4096, bits, counter=2**bits - 9000) as key:
        ring, got = Ring(key), []
        reader = Reader(ring)
        for number in range(300):
            ring.put(numbered(number))
            if number % every == 0:
                got += drained(reader)
        assert ring.head.newest < 100_000
        assert got + drained(reader) == [numbered(number) for number in range(300)]
        assert reader.lost.times == 0


@both_layouts
@pytest.mark.parametrize("wraps", [False, True])
def test_a_lapped_reader_counts_its_loss_and_goes_on(bits, wraps):
    with new_ring(4096, bits, counter=2**bits - 9000 if wraps else 0) as key:
        ring = Ring(key)
        reader = Reader(ring)
        ring.put(numbered(0))
        assert drained(reader) == [numbered(0)]
        for number in range(1, 200):
            ring.put(numbered(number))
        got = drained(reader)
        assert got == [numbered(number) for number in range(200 - len(got), 200)]
        assert len(got) > 20
        assert reader.lost.times == 1
        if not wraps:
            lost = [numbered(number) for number in range(1, 200 - len(got))]
            assert reader.lost.size == sum(ring.layout.message_head.size + len(message.body) for message in lost)


def test_a_reader_beside_a_hasty_writer_sees_only_whole_messages():
    script = (
        "import sys; from tests.adapters.earthworm.test_ring import Ring, numbered; ring = Ring(int(sys.argv[1]))\n"
        "for number in range(30000): ring.put(numbered(number))"
    )
    with new_ring(2048, 32, counter=2**32 - 1_000_000) as key:
        reader, got = Reader(Ring(key)), []
        with subprocess.Popen([sys.executable, "-c", script, str(key)]) as writer:
            while writer.poll() is None:
                got += drained(reader)
                time.sleep(0.0005)
        got += drained(reader)
    numbers = [int(message.body[:6]) for message in got]
    assert got == [numbered(number) for number in numbers]
    assert numbers == sorted(set(numbers))
    assert numbers[-1] == 29999


def test_a_large_ring_comes_in_batches_and_what_it_held_is_marked(monkeypatch):
    monkeypatch.setattr(rings, "BATCH_BYTES", 1000)
    with new_ring() as key:
        ring = Ring(key)
        reader, sent = Reader(ring), [*map(numbered, range(50)), Message(Logo(8), bytes(5000)), Message(Logo(9), b"")]
        for message in sent:
            ring.put(message)
        batches = [reader.read()]
        ring.put(numbered(99))
        batches += iter(reader.read, None)
    assert [message for batch in batches if batch.is_old for message in batch] == sent
    assert [message for batch in batches if not batch.is_old for message in batch] == [numbered(99)]
    assert len(batches) > 5


def test_a_ring_that_the_host_wrote_is_read_and_written_alike():
    image = (CAPTURED / "ring.bin").read_bytes()
    with new_ring() as theirs, new_ring() as ours:
        ring, copy = Ring(theirs), Ring(ours)
        ctypes.memmove(ring.segment.address, image, len(image))
        assert b"".join(m.body for m in messages_in(Ring(theirs), "PICK_SCNL")) == (CAPTURED / "picks.txt").read_bytes()
        for message in messages_in(ring):
            copy.put(message)
        assert copy.head.newest == ring.head.newest
        for start in Reader(ring).read().starts.tolist():  # the padding of the host's headers is arbitrary
            assert len({one.layout.message_head.unpack(one.copy(start - 24, 24)) for one in (ring, copy)}) == 1


def test_a_killed_writer_leaves_no_lock():
    script = (
        "import sys; from sonoquake_adapters.earthworm.sysv import Segment\n"
        "with Segment(int(sys.argv[1])).locked(): print(flush=True); input()"
    )
    with new_ring() as key:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, "-c", script, str(key)], **pipes) as holder:
            holder.stdout.readline()
            assert is_locked(key)
            holder.kill()
        assert not is_locked(key)
        Ring(key).put(numbered(1))
        assert not is_locked(key)


def test_writers_in_threads_do_not_mix():
    with new_ring() as key:
        ring = Ring(key)
        parts = [[numbered(number) for number in range(first, 900, 3)] for first in range(3)]
        threads = [threading.Thread(target=lambda part=part: list(map(ring.put, part))) for part in parts]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert sorted(messages_in(ring)) == sorted(map(numbered, range(900)))


@both_layouts
def test_the_flag_stops_this_process_or_all(bits):
    with new_ring(bits=bits) as key:
        ring = Ring(key)
        for flag, stops in ((0, False), (os.getpid() + 1, False), (os.getpid(), True), (TERMINATE, True), (0, False)):
            ctypes.c_int32.from_address(ring.segment.address + bits // 2).value = flag
            assert ring.asks_to_stop() == stops
        remove_ring(key)
        assert ring.asks_to_stop()


def test_what_is_no_ring_or_does_not_fit_is_refused():
    with pytest.raises(InputError, match="WAVE_RING does not exist; is startstop running"):
        Ring(free_key(), "WAVE_RING")
    with new_ring(4096) as key:
        ring = Ring(key)
        with pytest.raises(ValueError, match="do not fit"):
            ring.put(Message(Logo(8), bytes(4040)))
        ring.head.size, ring.head.room = 2**30 + 40, 2**30
        with pytest.raises(InputError, match="no Earthworm ring"):
            Ring(key)


def test_damage_is_passed_over():
    with new_ring() as key:
        ring = Ring(key)
        reader = Reader(ring)
        for number in range(3):
            ring.put(numbered(number))
        ctypes.memmove(ring.segment.address + 40 + 30, random.Random(0).randbytes(24), 24)
        assert drained(reader) == [numbered(0)]
        ring.put(numbered(3))
        assert drained(reader) == [numbered(3)]
        assert reader.lost.times == 1


def test_a_full_inlet_lets_the_ring_lap_it_and_statmgr_is_told(caplog):
    with new_ring(4096) as key:
        ring, inlet = Ring(key), Inlet([Logo(8, 1)], held_bytes=1)
        ring.put(numbered(0))
        drain = Drain(ring, inlet)
        while not inlet.is_full:
            time.sleep(0.01)
        for number in range(1, 200):
            ring.put(numbered(number))
        got = [message for _ in range(2) for batch in inlet.take(10) for message in batch]
        drain.close()
    assert (got[0], got[-1]) == (numbered(0), numbered(198))
    assert {message.logo.module for message in got} == {1}
    assert [record.trouble for record in caplog.records] == [Trouble.LAPPED]
