"""The demo, as a new user meets it: installed from a git URL, and run far from the checkout."""

import os
import re
import signal
import subprocess
import sys
import sysconfig
import urllib.request
import venv

import pytest

from app import AlarmConsumer
from harness.broker import free_ports
from harness.workers import PATIENCE
from tests.browsing import browser, watched  # noqa: F401
from tests.support import ROOT


def git(*arguments, **options):
    return subprocess.run(["git", *arguments], check=True, capture_output=True, text=True, **options).stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The command, from the wheel that pip builds for a git URL. It borrows only this environment's dependencies."""
    folder, source = tmp_path_factory.mktemp("installed"), tmp_path_factory.mktemp("source")
    # A commit of the files as they are now, which lacks whatever git ignores.
    git("init", "--quiet", source)
    there = ("--git-dir", source / ".git", "--work-tree", ROOT)
    git(*there, "add", "--all")
    git(*there, "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "--quiet", "--message=Test")
    build = ["wheel", "--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--wheel-dir", folder]
    subprocess.run([sys.executable, "-m", "pip", *build, f"git+{source.as_uri()}"], check=True)
    venv.create(folder)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin" / "python"]
    subprocess.run([*pip, "install", "--quiet", "--no-deps", "--no-index", *folder.glob("*.whl")], check=True)
    (packages,) = folder.glob("lib/*/site-packages")
    assert list((packages / "detectors" / "compiling" / "shipped").rglob("*.nbc")), "the wheel has no compiled loops"
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "bin" / "hawkeswatch"


@pytest.fixture
def elsewhere(tmp_path):
    """A folder with someone else's `app`, and variables that are meant for another cluster."""
    (tmp_path / "app.py").write_text("raise SystemExit('the wrong app')")
    (tmp_path / "temporary").mkdir()
    other = {"HAWKESWATCH_KAFKA_BOOTSTRAP_SERVERS": f"127.0.0.1:{free_ports(1)[0]}", "PYTHONPATH": ""}
    return {"cwd": tmp_path, "env": os.environ | other | {"TMPDIR": str(tmp_path / "temporary")}, "text": True}


def test_it_finds_the_changes_and_leaves_nothing_behind(installed, elsewhere, tmp_path):
    result = subprocess.run([installed, "demo"], capture_output=True, timeout=2 * PATIENCE, **elsewhere)
    assert result.returncode == 0, result.stderr
    alarms = [line.split() for line in result.stdout.splitlines() if " firing " in line]
    assert [(alarm[0], alarm[3]) for alarm in alarms] == [("cortex-2", "250"), ("cortex-5", "450"), ("cortex-4", "650")]
    for _, _, time, change, *_ in alarms:
        assert 0 < float(time) - float(change) < 100
    assert "Changes found: 3 of 3. False alarms: 0." in result.stdout
    assert "repeats after a week" in result.stdout
    *_, opened, resolved = result.stdout.splitlines()
    assert re.fullmatch(
        r"2026-06-23 14:.. CEST  opened    checkout: .* below normal .* led by eu-1 and eu-2 .*", opened
    )
    assert resolved.endswith("resolved  checkout: normal again")
    assert "CUSUM at 1000: cortex-1" in result.stderr
    assert "\x1b" not in result.stdout + result.stderr
    assert not any((tmp_path / "temporary").iterdir())


def test_keep_running_serves_its_addresses_until_ctrl_c(installed, elsewhere, tmp_path, browser):  # noqa: F811
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([installed, "demo", "--keep-running"], start_new_session=True, **pipes, **elsewhere) as demo:
        try:
            broker, metrics, _, address = (demo.stdout.readline().split()[-1] for _ in range(4))
            with AlarmConsumer(broker) as alarms:
                alarm = alarms.poll(PATIENCE)
            assert (alarm.network, alarm.link) == ("cortex-2", f"{address}incidents/{alarm.id}")
            with watched(browser) as page:
                page.goto(address)
                page.locator(f"a[href='incidents/{alarm.id}']").click()
                page.locator(".plot canvas").first.wait_for()
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(metrics) as response:
                assert b'network="cortex-2"' in response.read()
        finally:
            os.killpg(demo.pid, signal.SIGINT)
        _, errors = demo.communicate(timeout=PATIENCE)
    assert (demo.returncode, "Traceback" in errors) == (0, False)
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)
    assert not any((tmp_path / "temporary").iterdir())
