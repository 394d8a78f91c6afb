"""A reader follows the manual's Helm commands, on a real control plane."""

import pytest

from harness.control_plane import PROGRAMS, ControlPlane
from tests.manual import WRITTEN, Reader, programs
from tests.operations.chart import require

GUIDES = [page for page in WRITTEN if "helm" in programs(page)]


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.name)
def test_the_commands_of_a_page_work_in_order(page, tmp_path, tmp_path_factory):
    require("helm", *PROGRAMS)
    with ControlPlane(tmp_path_factory.mktemp("kubernetes")) as plane, Reader(tmp_path, plane.environment) as reader:
        reader.follow(page)
        assert "STATUS: deployed" in reader.output
