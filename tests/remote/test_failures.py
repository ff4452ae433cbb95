import json
import socket
import subprocess
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import hamfile
from hamfile.urls import public
from tests.remote.samples import BAD, GOOD
from tests.support import make_file, run, run_json

LOGIN = "SECRETKEY:SECRET/word@"


@pytest.fixture
def closed_port():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield unheard.getsockname()[1]


def on_reads(fault):
    return lambda request: fault if "Range" in request.headers else None


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["drop", "cut", 403, 500, 503])
def test_a_failed_read_is_an_error_and_never_damage(bucket, proxy, fault):
    bucket.put("a.ham", GOOD)
    proxy.fault = on_reads(fault)
    (report,) = hamfile.scrub(bucket.url, store="history")
    assert (report.status, report.damage) == ("error", [])
    assert "disk" not in report.message and not proxy.count("PUT")


def test_only_a_listing_calls_an_object_missing(bucket, proxy):
    bucket.put("a.ham", GOOD)
    assert [each.status for each in hamfile.scrub(bucket.url, store="history")] == ["clean"]
    proxy.fault = lambda request: 404 if request.method == "HEAD" else None
    assert [each.status for each in hamfile.scrub(bucket.url, store="history")] == ["error"]


def test_a_read_that_is_cut_short_once_is_made_again(bucket, proxy):
    url, faults = bucket.put("a.ham", GOOD), iter(["cut"])
    proxy.fault = lambda request: next(faults, None) if request.method == "GET" else None
    assert hamfile.verify(url).status == "clean"


@pytest.mark.slow
@pytest.mark.parametrize("threads", [0, 1])
def test_a_scrub_stops_asking_once_the_service_is_lost(bucket, proxy, threads):
    for number in range(12):
        bucket.put(f"{number}.ham", hamfile.encode(b"a"))
    proxy.fault = lambda request: "drop" if request.method == "HEAD" else None
    with ThreadPoolExecutor(1) as pool:
        choices = {"store": "history", "executor": pool if threads else None}
        assert {each.status for each in hamfile.scrub(bucket.url, **choices)} == {"error"}
        assert len({each.path for each in proxy.requests if each.method == "HEAD"}) == 1
        proxy.reset()
        assert [each.status for each in hamfile.scrub(bucket.url, **choices)] == ["clean"] * 12


@pytest.mark.slow
def test_a_closed_port_is_exit_4(proxy, closed_port, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{closed_port}")
    urls = "s3://b/a.ham", "s3://b/p/", "s3://b/q"
    reports, _ = run_json("verify", *urls, f"http://127.0.0.1:{closed_port}/a.ham", status=4)
    assert ["cannot be reached" in report["message"] for report in reports] == [True] * 4


def test_a_silent_endpoint_is_given_up(proxy, monkeypatch):
    import fsspec

    limits = fsspec.config.conf["s3"]["config_kwargs"] | {"read_timeout": 0.2}
    monkeypatch.setitem(fsspec.config.conf, "s3", {"config_kwargs": limits})
    proxy.fault = lambda request: "silence"
    with pytest.raises(hamfile.HamfileError, match="cannot be reached"):
        hamfile.verify("s3://b/a.ham")


@pytest.mark.slow
def test_refused_credentials_are_exit_4(proxy):
    proxy.fault = lambda request: 403
    result = run("scrub", "s3://b/", "--store", "history", status=4)
    assert b"check the credentials" in result.stderr and not Path("history").exists()


def test_with_the_right_to_read_only_damage_is_still_reported(bucket, proxy):
    bucket.put("a.ham", BAD)
    proxy.fault = lambda request: 403 if request.method == "PUT" else None
    (report,) = hamfile.scrub(bucket.url)
    assert report.status == "repairable" and "access was refused" in report.message


def test_a_wrong_name_is_told_from_a_loss(bucket):
    with pytest.raises(FileNotFoundError):
        hamfile.verify(f"{bucket.url}/a.ham")
    with pytest.raises(hamfile.HamfileError, match="no bucket nobody"):
        hamfile.verify("s3://nobody/")
    with pytest.raises(hamfile.HamfileError, match="not known"):
        hamfile.verify("nothing://a.ham")
    with pytest.raises(hamfile.HamfileError, match="chained"):
        hamfile.verify(f"simplecache::{bucket.url}/a.ham")


@pytest.mark.slow
def test_a_login_is_used_but_never_printed_or_stored(bucket, proxy):
    bucket.put("p/a.ham", BAD)
    prefix = f"s3://{LOGIN}{bucket.name}/p"
    alerts = "--metrics", "metrics", "--on-error", "cat > alarm"
    results = [
        run("scrub", prefix, "--no-repair", "--store", "history", *alerts, status=1),
        run("status", prefix, "--store", "history", status=1),
        run("verify", f"{prefix}/a.ham", prefix, "--map", "--json", status=1),
        run("decode", f"{prefix}/a.ham", "-o", f"{prefix}/a.ham", "--json", status=4),
        run("status", "a", prefix, status=4),
        run("log", "a", prefix, status=3),
    ]
    printed = [result.stdout + result.stderr for result in results]
    stored = [path.read_bytes() for path in Path().rglob("*") if path.is_file()]
    assert all(f"{bucket.url}/p".encode() in text for text in printed)
    assert not any(b"SECRET" in text for text in printed + stored)
    assert json.loads(Path("history/store.json").read_text())["root"] == f"{bucket.url}/p"
    assert all("SECRETKEY/" in each.headers["Authorization"] for each in proxy.requests)


def test_a_token_is_sent_but_kept_out_of_reports_and_errors(bucket, proxy):
    bucket.put("a.ham", BAD, ACL="public-read")
    url = f"{proxy.endpoint}/{bucket.name}/a.ham"
    secret = url + "?token=SECRET"
    report = hamfile.verify(secret)
    assert (report.path, report.status) == (url, "repairable")
    assert all(each.path.endswith("?token=SECRET") for each in proxy.requests)
    for status, kind in ((500, hamfile.HamfileError), (403, PermissionError), (404, OSError)):
        proxy.fault = lambda request, status=status: status
        with pytest.raises(kind) as caught:
            hamfile.verify(secret)
        assert "SECRET" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    "url, shown",
    [
        ("s3://key:12/ab+c@bucket/a@b", "s3://bucket/a@b"),
        ("ftp://me:p@ss@host:21/a", "ftp://host:21/a"),
        ("https://token@host/a?sig=x/y&b=1", "https://host/a"),
        ("https://host:8080/a@b?token", "https://host:8080/a@b"),
        ("s3://bucket/why?.ham", "s3://bucket/why?.ham"),
        ("abfs://box@account/a", "abfs://box@account/a"),
    ],
)
def test_only_the_credentials_are_taken_out_of_a_url(url, shown):
    assert public(url) == shown


@pytest.mark.parametrize(
    "command",
    [
        "protect URL",
        "protect URL/",
        "undo URL",
        "schedule URL",
        "status URL",
        "encode URL",
        "damage a --flips 1 -o URL",
        "scrub . --store URL",
        "scrub . --metrics URL",
    ],
)
def test_what_cannot_take_a_url_says_so(proxy, command):
    make_file(Path("a"), b"a")
    result = run(*command.replace("URL", f"s3://{LOGIN}b/a.ham").split(), status=4)
    assert b"URL" in result.stderr and b"SECRET" not in result.stderr
    assert not proxy.requests


@pytest.mark.parametrize("package", ["fsspec", "s3fs"])
def test_a_missing_extra_names_the_install_command(proxy, package):
    code = f"import sys; sys.modules['{package}'] = None; import hamfile.__main__ as m; m.main()"
    result = subprocess.run([sys.executable, "-c", code, "scrub", "s3://b"], capture_output=True)
    assert result.returncode == 4
    assert b"hamfile[remote]" in result.stderr and b"pip install '.[remote]'" in result.stderr
