"""Slips on the command line are named before any work is done or lost."""

import pytest

from sonoquake.service.setup import read_setup
from tests.support.synthetic import recording, write_files


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return write_files(tmp_path_factory.mktemp("archive"), recording(90, [(40, 0, 0, 7)]))


def test_a_run_leaves_the_folder_of_a_scan_alone(cli, inputs, tmp_path):
    assert cli("scan", *inputs, "--no-bulletin", "-o", tmp_path).out.startswith("1 event, ")
    refused = cli("run", *inputs, "--speed", 0, "-o", tmp_path)
    assert refused.status == 2 and "results of a scan" in refused.err
    assert cli("scan", *inputs, "--no-bulletin", "-o", tmp_path).status == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--start", "2099-01-01"], "nothing to replay"),
        (["--end", "1980-01-01"], "nothing to replay"),
        (["--start", "2001-01-02", "--end", "2001-01-01"], "must come after"),
        (["--select", "ZZ.NONE.*.*"], "No channel"),
    ],
)
def test_a_replay_of_nothing_is_refused(cli, inputs, tmp_path, options, words):
    refused = cli("run", *inputs, "--speed", 0, *options, "-o", tmp_path)
    assert refused.status == 2 and words in refused.err


@pytest.mark.parametrize(("output", "words"), [(".", "is a folder"), ("file/site.model", "is a file")])
def test_train_checks_its_output_before_it_reads_anything(cli, tmp_path, output, words):
    (tmp_path / "file").touch()
    refused = cli("train", tmp_path / "absent.csv", "-o", tmp_path / output)
    assert refused.status == 2 and words in refused.err


@pytest.mark.parametrize(
    ("settings", "warned"),
    [({}, True), ({"detector": "matched"}, False), ({"stations": {"XX.A": {"detector": "sonogram"}}}, False)],
)
def test_templates_that_no_detector_uses_are_pointed_out(caplog, settings, warned):
    read_setup(templates="labels.csv", **settings)
    assert ("does not use the templates" in caplog.text) == warned
