// Draws each chart of the report from the JSON that it holds, once its section is unfolded.

const DRAW = {
  timeline: (place, scene) => new Timeline(place).show(scene),
  spark: (place, scene) => patch(place, sparkline(scene, "The statistic against its threshold", true)),
  graph: (place, [network, graph, causes]) => patch(place, graphFigure(network, graph, causes)),
  findings: (place, scene) => patch(place, findingsTable(scene)),
};

function drawUnfolded() {
  for (const data of document.querySelectorAll("[data-chart] > script")) {
    const place = data.parentElement;
    if (place.closest("details:not([open])")) continue;
    data.remove();
    DRAW[place.dataset.chart](place, JSON.parse(data.textContent));
  }
}

document.addEventListener("toggle", drawUnfolded, true);
drawUnfolded();
