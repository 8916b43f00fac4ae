"""The process beside a command: it takes some of the work, and nothing depends on it."""

import os
import tempfile
import time
from functools import partial

import psutil
import pytest

from combsig.remote.parcels import Consignment
from combsig.remote.second_core import second_core, shared_out, using_second_core
from combsig.report.pictures import map_files


@pytest.fixture
def core():
    with using_second_core(os.getpid):
        yield second_core()


def test_the_library_does_everything_itself():
    assert second_core() is None
    assert list(shared_out([os.getpid] * 2, None)) == [os.getpid()] * 2


def test_it_does_what_it_has_begun_and_the_command_does_the_rest(core):
    other = core.submit(os.getpid).result()
    answers = shared_out([os.getpid], None)
    core.submit(os.getpid).result()
    assert list(answers) == [other] != [os.getpid()]
    core.submit(partial(time.sleep, 60))
    assert list(shared_out([os.getpid], None)) == [os.getpid()]


def test_what_fails_there_is_done_here(core, tmp_path, monkeypatch):
    core.submit(os.getpid).result()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "only here").write_text("four")
    answers = shared_out([partial(os.path.getsize, "only here")], None)
    core.submit(os.getpid).result()
    assert list(answers) == [4]


def test_ctrl_c_leaves_no_process():
    with pytest.raises(KeyboardInterrupt), using_second_core(os.getpid):
        other = second_core().submit(os.getpid).result()
        second_core().submit(partial(time.sleep, 60))
        raise KeyboardInterrupt
    assert not psutil.pid_exists(other)


def test_its_map_is_the_commands_own(core, crossroads, unsparingly):
    result = crossroads()
    draw = partial(map_files, result, slice(1))
    assert core.submit(draw, Consignment([result])).result() == draw() != {}


def test_nowhere_to_keep_its_files(core, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    assert core.submit(os.getpid).exception() and not core.is_up
