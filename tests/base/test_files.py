import errno
import fcntl
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from filelock import Timeout

from xmorris.base import files


@pytest.fixture(params=[None, errno.ENOSYS, errno.ENOLCK], ids=["flock", "Lustre", "NFS"])
def path(request, monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(request.param, "no locks")

    if request.param:
        monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(files, "LEASE_SECONDS", 1.0)
    return tmp_path / "run.lock"


def try_once(path):
    try:
        with files.file_lock(path).acquire(timeout=0):
            return True
    except Timeout:
        return False


def test_a_lock_has_one_holder(path):
    with ThreadPoolExecutor(1) as other:
        with files.file_lock(path):
            assert not other.submit(try_once, path).result()
        assert other.submit(try_once, path).result()


@pytest.mark.parametrize("path", [errno.ENOSYS], indirect=True)
def test_the_marker_of_a_dead_node_is_taken_over(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("socket.gethostname", lambda: "another-node")
        with files.file_lock(path):
            (marker,) = path.parent.glob("*.lease")
            left_behind = marker.read_bytes()
    marker.write_bytes(left_behind)
    assert not try_once(path)
    deadline = time.monotonic() + 30
    while not try_once(path):
        assert time.monotonic() < deadline
        time.sleep(0.05)
