import errno
import io
import json
import os
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from sonoquake_schemas import limits
from sonoquake_schemas.atomic import write_atomic
from sonoquake_schemas.codec import from_json, to_json
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.modelfile import read_model, write_model
from sonoquake_schemas.records import Change, Pick
from tests.support.results import event, pick

MANIFEST = {"format": "sonoquake-model", "version": 1, "arrays": ["a"], "description": {}}


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def test_a_model_comes_back_and_always_has_the_same_bytes(tmp_path):
    arrays = {
        "a/b": np.asfortranarray(np.arange(6.0).reshape(2, 3)),
        "none": np.zeros((0, 2), "i2"),
        "one": np.array("é"),
    }
    for name in "ab":
        write_model(tmp_path / name, {"classes": ["地震"], "score": np.float32(0.5)}, arrays)
    description, read = read_model(tmp_path / "a")
    assert description == {"classes": ["地震"], "score": 0.5}
    assert all(np.array_equal(read[name], array) and read[name].dtype == array.dtype for name, array in arrays.items())
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


@pytest.mark.parametrize(
    ("changes", "array", "cause"),
    [
        ({"version": 2}, b"", "needs a newer sonoquake"),
        ({"format": "other"}, b"", "not a sonoquake model"),
        ({"description": json.loads('{"a":' * 80 + "1" + "}" * 80)}, b"", "nested deeper"),
        ({}, npy(np.array([print], object)), "damaged"),
        ({}, npy(np.zeros(1)).replace(b"(1,), }" + b" " * 12, b"(9999999999999,), }"), "damaged"),
        ({}, bytes(2 * limits.MB), "allowed for an unpacked model"),
    ],
    ids=["newer", "other", "deep", "pickle", "false shape", "large"],
)
def test_a_bad_model_is_refused(tmp_path, monkeypatch, changes, array, cause):
    monkeypatch.setattr(limits, "MODEL_BYTES", limits.MB)
    with zipfile.ZipFile(tmp_path / "bad", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("model.json", json.dumps(MANIFEST | changes))
        archive.writestr("arrays/0.npy", array)
    with pytest.raises(InputError, match=f"bad .*{cause}"):
        read_model(tmp_path / "bad")


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, code):
    def fail(_):
        raise OSError(code, os.strerror(code))

    write_atomic(tmp_path / "a", "old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError, match=f"a cannot be written: {os.strerror(code).lower()}"):
        write_atomic(tmp_path / "a", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_write_keeps_links_and_permissions(tmp_path):
    (tmp_path / "a").touch(0o600)
    (tmp_path / "link").symlink_to("a")
    write_atomic(tmp_path / "link", b"new")
    assert (tmp_path / "a").read_text() == "new" and (tmp_path / "a").stat().st_mode & 0o777 == 0o600
    with pytest.raises(InputError, match="is a file, not a folder"):
        write_atomic(tmp_path / "a/b", "")


def test_records_come_back_from_json_of_any_release():
    change = Change("merge", replace(event(), duration_s=np.float32(1.5)), 3.0, "e0")
    assert from_json(Change, to_json(change)) == change
    assert from_json(Pick, to_json(pick()).replace('"manual":false', '"later":1')) == pick()
    with pytest.raises(InputError, match="damaged"):
        from_json(Pick, "{}")
