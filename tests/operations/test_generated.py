import json

import pytest

from config.schemas import generate
from helm.monitoring import generated_files
from tests.operations.chart import CHART


def test_dashboards_and_the_metric_table_are_up_to_date():
    stale = [path.name for path, text in generated_files().items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run `make dashboards`"


def test_the_charts_schema_has_the_current_settings():
    assert json.loads(generate.VALUES_SCHEMA.read_text()) == generate.values_schema(), "run `make schemas`"


@pytest.mark.parametrize("name", ["fleet", "network", "health"])
def test_panels_are_described_use_the_chosen_source_and_fill_whole_rows(name):
    cells = []
    for panel in json.loads((CHART / "dashboards" / f"{name}.json").read_text())["panels"]:
        assert panel["description"]
        assert panel["fieldConfig"]["defaults"]["unit"]
        assert {part["datasource"]["uid"] for part in (panel, *panel["targets"])} == {"${datasource}"}
        x, y, w, h = (panel["gridPos"][key] for key in "xywh")
        cells += [(row, column) for row in range(y, y + h) for column in range(x, x + w)]
    assert sorted(cells) == [(row, column) for row in range(len(cells) // 24) for column in range(24)]
