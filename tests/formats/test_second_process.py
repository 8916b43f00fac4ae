import os
import sys
from functools import partial

from combsig.formats._second_process import read_ahead


def readers(dies_unless):
    yield os.getpid()
    yield os.getpid() if os.getpid() == dies_unless else sys.exit(1)


def test_what_the_second_process_fails_to_give_is_read_by_the_first():
    with read_ahead(partial(readers, os.getpid())) as answers:
        assert [reader == os.getpid() for reader in answers] == [False, True]


def test_a_program_that_embeds_python_is_not_started_again(monkeypatch):
    monkeypatch.setattr(sys, "executable", "qgis-bin.exe")
    monkeypatch.setattr("subprocess.Popen", None)
    with read_ahead(partial(readers, os.getpid())) as answers:
        assert list(answers) == [os.getpid()] * 2
