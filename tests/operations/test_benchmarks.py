import subprocess
import sys

from tests.support import ROOT


def test_without_java_a_run_says_what_it_skipped_and_goes_on(tmp_path):
    names = ["scrape", "stream.packed"]
    command = [sys.executable, "-m", "benchmarks", *names]
    result = subprocess.run(command, cwd=ROOT, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert result.returncode == 1
    assert all(f"skipped {name}: Apache Kafka needs Java" in result.stderr for name in names), result.stderr
