"""Runs the recipes of docs/alerts.md as the page has them, against servers on loopback."""

import email
import email.policy
import html
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from tests.patrol.trees import Tree
from tests.support import HAMFILE, require_posix

require_posix("sh, and the programs that the recipes use")
pytestmark = pytest.mark.slow

PAGE = (Path(__file__).parents[2] / "docs/alerts.md").read_text(encoding="utf-8")
NAME = "<b>Ж & \\n $(touch x) `id` %s.jpg"
SUBJECT = "hamfile: photos: 1 file missing"


def recipe(words):
    blocks = re.findall(r"(?ms)^```(?:sh|dockerfile)\n(.*?)^```$", PAGE)
    (block,) = (each for each in blocks if words in each)
    return block


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")


def require_namespaces(*options):
    if not shutil.which("unshare") or subprocess.run(["unshare", *options, "true"]).returncode:
        pytest.skip("it needs the right to make namespaces")


def script(path, text):
    path = Path(path).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    path.chmod(0o755)
    return path


@pytest.fixture
def photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Tree.protected(tmp_path / "photos", names=["a", NAME])


@pytest.fixture
def bare(tmp_path, state_folder):
    """An environment like cron's, with none of this user's settings."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/hamfile").symlink_to(HAMFILE)
    return {
        "HOME": str(tmp_path),
        "PATH": f"{tmp_path}/bin:/usr/bin:/bin",
        "LANG": "C.UTF-8",
        "HAMFILE_STATE_DIR": str(state_folder),
    }


def sh(text, environment, status, before=()):
    command = [*before, "sh", "-c", text]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == status and not os.path.exists("x"), done
    return done.stderr


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            httpd.requests.append((self.path, body))
            self.send_response(httpd.status)
            self.end_headers()

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.requests, httpd.status, httpd.place = [], 200, f"127.0.0.1:{httpd.server_port}"
        thread = threading.Thread(target=httpd.serve_forever, args=[0.05])
        thread.start()
        yield httpd
        httpd.shutdown()
        thread.join()


def test_apprise_delivers_the_message_once_its_service_takes_it(photos, bare, server):
    pytest.importorskip("apprise")
    Path(".local/bin").mkdir(parents=True)
    Path(".local/bin/apprise").symlink_to(Path(sys.executable).parent / "apprise")
    script(".config/apprise.conf", f"json://{server.place}/phone\n")
    (photos / NAME).unlink()
    server.status = 403
    assert "--notify command failed" in sh(recipe("apprise"), bare, 2)
    server.status, server.requests = 200, []
    assert sh(recipe("apprise"), bare, 2) == sh(recipe("apprise"), bare, 2) == ""
    ((path, body),) = server.requests
    sent = json.loads(body)
    assert (path, sent["title"]) == ("/phone", SUBJECT) and f"{NAME}: it is" in sent["message"]


def test_mail_hands_the_message_to_sendmail(photos, bare):
    require("mail")
    sendmail = script("sendmail", f'#!/bin/sh\ncat > "{os.getcwd()}/sent"\n')
    script(".mailrc", f"set sendmail={sendmail}\n")
    (photos / NAME).unlink()
    assert sh(recipe("mail -s"), bare, 2) == ""
    sent = email.message_from_bytes(Path("sent").read_bytes(), policy=email.policy.default)
    assert (sent["Subject"], sent["To"]) == (SUBJECT, "me@example.org")
    assert f"{NAME}: it is missing" in sent.get_payload(decode=True).decode()


@pytest.fixture
def desktop(tmp_path_factory):
    """Start a session bus with a notification service. Yield its folder, and what it shows."""
    require("dbus-daemon", "notify-send")
    jeepney = pytest.importorskip("jeepney")
    from jeepney.io.blocking import open_dbus_connection

    folder, shown = tmp_path_factory.mktemp("bus"), []
    answers = {
        "GetServerInformation": ("ssss", ("test", "test", "1", "1.2")),
        "GetCapabilities": ("as", (["body", "body-markup"],)),
        "Notify": ("u", (1,)),
    }

    def serve():
        while True:
            try:
                call = connection.receive()
            except OSError:
                return
            if call.header.message_type is jeepney.MessageType.method_call:
                name = call.header.fields[jeepney.HeaderFields.member]
                shown.extend([call.body[3:5]] * (name == "Notify"))
                connection.send(
                    jeepney.new_method_return(call, *answers.get(name, ("a{sv}", ({},))))
                )

    start = ["dbus-daemon", "--session", "--print-address", f"--address=unix:path={folder}/bus"]
    with subprocess.Popen(start, stdout=subprocess.PIPE, text=True) as bus:
        try:
            connection = open_dbus_connection(bus.stdout.readline().strip())
            name = jeepney.message_bus.RequestName("org.freedesktop.Notifications")
            connection.send_and_get_reply(name)
            thread = threading.Thread(target=serve)
            thread.start()
            yield folder, shown
        finally:
            bus.terminate()
    thread.join()
    connection.close()


@pytest.mark.parametrize("started_by", ["a timer", "cron"])
def test_notify_send_shows_names_as_text(photos, bare, desktop, started_by):
    (folder, shown), before = desktop, []
    command = f"hamfile scrub -q photos --notify {script('tell', recipe('notify-send'))}"
    (photos / NAME).unlink()
    if started_by == "cron":
        require_namespaces("-m")
        before, logged_out = ["unshare", "-m"], "mount -t tmpfs none /run && mkdir /run/user"
        assert "--notify command failed" in sh(f"{logged_out} && {command}", bare, 2, before)
        command = f"{logged_out} && ln -s {folder} /run/user/$(id -u) && {command}"
    else:
        bare["DBUS_SESSION_BUS_ADDRESS"] = f"unix:path={folder}/bus"
    assert sh(command, bare, 2, before) == ""
    ((subject, body),) = shown
    assert subject == SUBJECT and "<" not in body and f"{NAME}: it is" in html.unescape(body)


def test_curl_beats_only_after_a_good_run(photos, bare, server):
    require("curl")
    line = recipe("curl").replace("https://example.org", f"http://{server.place}")
    assert server.place in line and sh(line, bare, 0) == ""
    assert server.requests == [("/ping/KEY", b"")]
    server.status = 404
    assert "--on-success command failed with status 22" in sh(line, bare, 0)
    (photos / "a").unlink()
    sh(line, bare, 2)
    assert len(server.requests) == 2


@pytest.mark.parametrize(("ending", "status"), [("good", 0), ("failed", 4), ("stopped", 143)])
def test_a_container_is_unpaused_however_the_scrub_ends(photos, bare, ending, status):
    script("bin/docker", '#!/bin/sh\necho "$@" >> calls\n')
    if ending == "failed":
        shutil.rmtree(photos.root)
    if ending == "stopped":
        os.remove("bin/hamfile")
        script("bin/hamfile", "#!/bin/sh\nkill -TERM $PPID $$\n")
    nightly = script("nightly", recipe("docker pause").replace("/srv/photos", "photos"))
    sh(f"exec {nightly}", bare, status)
    assert Path("calls").read_text(encoding="utf-8") == "pause gallery\nunpause gallery\n"


def test_as_process_1_it_ends_on_sigterm(photos, bare):
    require_namespaces("-pf")
    words = json.loads(recipe("CMD").partition("CMD ")[2].replace("/data", "photos"))
    command = ["unshare", "-pf", "--kill-child", *words, "--on-success", "echo $PPID"]
    with subprocess.Popen(command, env=bare, stderr=subprocess.PIPE) as outer:
        try:
            assert outer.stderr.readline() == b"1\n"
            (inner,) = Path(f"/proc/{outer.pid}/task/{outer.pid}/children").read_bytes().split()
            os.kill(int(inner), signal.SIGTERM)
            assert outer.wait(30) == 143
        finally:
            outer.kill()
    assert set(photos.scrub().values()) == {"clean"}
