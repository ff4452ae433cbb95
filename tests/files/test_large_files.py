"""A second process shares the work on a large file, and changes nothing but the time."""

import errno
import os
import subprocess
import sys
import zlib

import pytest

from hamfile.files.two_cores import WORTH_A_PROCESS
from tests.release import released  # noqa: F401
from tests.support import MIB, make_file, noise, posix_only, run

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs fork and two cores"
)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """Its holes keep it cheap, and its last sector is partial."""
    path = make_file(tmp_path_factory.mktemp("large") / "data", noise(3 * MIB))
    with path.open("r+b") as file:
        for offset in (31 * MIB, WORTH_A_PROCESS + MIB):
            file.seek(offset)
            file.write(noise(2 * MIB + 1234, offset))
    return path


def in_python(script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.mark.slow
@pytest.mark.parametrize("burst", ["64K", "160K", "4M", "64M"])
def test_the_sidecar_is_the_one_that_the_release_writes(large, released, burst):  # noqa: F811
    sidecars = []
    for command in (released.run, run):
        command("protect", "-f", "--burst", burst, large)
        sidecars.append(large.with_suffix(".hamp").read_bytes())
    assert sidecars[0] == sidecars[1]


@pytest.mark.slow
@pytest.mark.parametrize("burst", ["64K", "4M"])
def test_the_container_is_the_one_that_a_pipe_gets(large, tmp_path, burst):
    run("encode", "--burst", burst, large, "-o", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == run("encode", "-c", "--burst", burst, large).stdout


@pytest.mark.parametrize(("jobs", "forks"), [("None", 0), ("2", 1)])
@posix_only("fork")
def test_the_api_starts_a_process_only_when_asked(large, jobs, forks):
    script = f"""if True:
        import os, sys, hamfile
        os.register_at_fork(before=lambda: print("fork", flush=True))
        hamfile.protect(sys.argv[1], force=True, jobs={jobs})"""
    result = in_python(script, large)
    assert (result.returncode, result.stdout.count("fork")) == (0, forks), result


@posix_only("fork")
def test_a_caller_may_have_many_files_open(large):
    script = """if True:
        import os, resource, sys, hamfile
        resource.setrlimit(resource.RLIMIT_NOFILE, (1200, 1200))
        held = [os.dup(1) for _ in range(1100)]
        print(hamfile.protect(sys.argv[1], force=True, jobs=2).status)"""
    assert in_python(script, large).stdout == "protected\n"


def protect_with_fault(path, when, fault):
    """The second process is given the first stripe, which holds this offset."""
    script = f"""if True:
        import os, sys, hamfile
        parent, preadv = os.getpid(), os.preadv
        def failing(descriptor, views, offset):
            count = preadv(descriptor, views, offset)
            if offset == 2 << 20:
                failing.reads += 1
                if {when}:
                    print("fault", flush=True)
                    {fault}
            return count
        os.preadv, failing.reads = failing, 0
        print(hamfile.protect(sys.argv[1], jobs=2).status)"""
    return in_python(script, path)


FAULTS = {
    "unreadable": f"raise OSError({errno.ENXIO}, 'dead')",
    "misread": "views[0][0] ^= 1",
    "killed": "os.kill(os.getpid(), 9)",
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
@posix_only("fork")
def test_the_first_process_makes_up_for_a_failure_of_the_second(large, tmp_path, fault):
    os.link(large, tmp_path / "data")
    result = protect_with_fault(tmp_path / "data", "os.getpid() != parent", FAULTS[fault])
    assert result.stdout.endswith("fault\nprotected\n"), result
    run("verify", tmp_path / "data")


@pytest.mark.parametrize(("fault", "said"), [("unreadable", "dead"), ("misread", "busy")])
@posix_only("fork")
def test_a_stripe_that_never_reads_the_same_again_leaves_no_sidecar(large, tmp_path, fault, said):
    os.link(large, tmp_path / "data")
    again = "os.getpid() != parent or failing.reads > 1"
    result = protect_with_fault(tmp_path / "data", again, FAULTS[fault])
    assert said in result.stdout + result.stderr
    assert os.listdir(tmp_path) == ["data"]


@posix_only("fork")
def test_what_the_second_process_misread_does_not_stay_in_a_container(large, tmp_path):
    script = """if True:
        import os
        from hamfile.__main__ import main
        parent, preadv = os.getpid(), os.preadv
        def misreading(descriptor, views, offset):
            count = preadv(descriptor, views, offset)
            if os.getpid() != parent and offset == 10 << 20:  # within a hole
                print("fault", flush=True)
                views[0][0] ^= 1
            return count
        os.preadv = misreading
        main()"""
    result = in_python(script, "encode", large, "-o", tmp_path / "out")
    assert (result.returncode, result.stdout) == (0, "fault\n"), result
    run("verify", tmp_path / "out")


def test_the_holes_of_a_large_file_stay_holes_in_its_container(large, tmp_path):
    run("encode", large, "-o", tmp_path / "out")
    assert 512 * (tmp_path / "out").stat().st_blocks < large.stat().st_size / 3


def test_a_file_that_is_cut_meanwhile_is_busy(tmp_path):
    with (tmp_path / "data").open("wb") as file:
        file.truncate(2 * WORTH_A_PROCESS)
    script = """if True:
        import os, sys, hamfile
        path = sys.argv[1]
        print(hamfile.protect(path, jobs=2, progress=lambda *_: os.truncate(path, 5)).status)"""
    assert in_python(script, tmp_path / "data").stdout == "busy\n"
    assert os.listdir(tmp_path) == ["data"]


@pytest.mark.slow
@pytest.mark.parametrize("may_fork", [False, True])
def test_the_disk_is_started_in_order_and_only_on_what_is_final(large, tmp_path, may_fork):
    script = f"""if True:
        import os, sys, time, zlib
        from hamfile.disk import system
        from hamfile.files.encode import encode_file
        def start(descriptor, end, start=system.start_writeback):
            print(end, zlib.crc32(os.pread(descriptor, end, 0).ljust(end, bytes(1))))
            start(descriptor, end)
        system.start_writeback = start
        slowly = lambda *_: time.sleep(0.02)  # so that the second process keeps up
        encode_file(*sys.argv[1:], stripe_size=2 << 20, may_fork={may_fork}, progress=slowly)"""
    result = in_python(script, large, tmp_path / "out")
    seen = [tuple(map(int, line.split())) for line in result.stdout.splitlines()]
    final = (tmp_path / "out").read_bytes()
    assert seen and seen == sorted(seen), result
    assert seen == [(end, zlib.crc32(final[:end])) for end, _ in seen]


@posix_only("fork")
def test_a_large_file_in_a_folder_is_shared_and_a_kill_leaves_nothing_for_good(large, tmp_path):
    os.link(large, tmp_path / "data")
    script = """if True:
        import os, sys, hamfile
        os.register_at_fork(after_in_parent=lambda: os.kill(os.getpid(), 9))
        hamfile.protect(sys.argv[1], jobs=2)"""
    assert in_python(script, tmp_path).returncode == -9
    (leftover,) = tmp_path.glob(".hamfile/sidecars/*/*")
    (tmp_path / "data").rename(tmp_path / "renamed")
    with leftover.open() as held:
        fcntl = pytest.importorskip("fcntl")
        fcntl.flock(held, fcntl.LOCK_EX)  # as its writer would, if that were alive
        run("protect", tmp_path)
        assert leftover.exists()
    run("protect", tmp_path)
    assert [each.suffix for each in tmp_path.glob(".hamfile/sidecars/*/*")] == [".hamp"]
