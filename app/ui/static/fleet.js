// The fleet: open incidents, then the networks nearest to an alarm, then those that need a look for another reason.

const MOST_ROWS = 500;

function openIncidentRow(incident) {
  const { id, network, story, spark, held, acknowledged, opened_at } = incident;
  return row("open", id,
    h("div.state", incidentStatus(incident), h("span.soft", ago(opened_at))),
    h("div.story", rowLink(incidentPath(id), nameOf(network)), h("p.soft.clipped", h("bdi", capitalised(story)))),
    h("div.picture", spark && sparkline(spark, "Observed against expected", false)),
    h("div.taker", acknowledged ? h("span.soft.clipped", "by ", nameOf(acknowledged.by)) : !held && actionButton("acknowledge", network, id, { hasShortcut: false })));
}

function nearestRow({ network, closeness, spark, observed, expected }) {
  const change = expected > 0 && Math.round(100 * (observed / expected - 1));
  return row("near", network,
    h("div", rowLink(networkPath(network), nameOf(network))),
    h("div.picture", spark && sparkline(spark, "The statistic against its threshold", true)),
    h("div.soft.rate", { title: "The recent rate, against what is expected" }, change !== false && `rate ${change < 0 ? "−" : "+"}${figure(Math.abs(change))}%`),
    h("div.share", { title: "How far the statistic has come towards its threshold" },
      closeness == null ? h("span.soft", "no threshold") : [meter(closeness, closeness > 0.6 ? "warning" : ""), h("span", wholePercent(closeness))]));
}

const networkLine = ({ network }, detail, ...aside) =>
  row("line", network, h("div", rowLink(networkPath(network), nameOf(network)), detail && h("p.soft.clipped", detail)), h("div.aside", aside));

const SECTIONS = {
  open: { title: "Open incidents", row: openIncidentRow },
  nearest: { title: "Nearest to an alarm", row: nearestRow },
  learning: {
    title: "Learning",
    tile: "learning",
    row: (each) => networkLine(each, each.phase === "relearning" && "Watched with its old model", h("div.share", meter(each.warm_up), h("span", wholePercent(each.warm_up)))),
  },
  silent: { title: "Silent", tile: "silent", kind: "warning", row: (each) => networkLine(each, null, h("span.soft", "heard ", ago(each.heard_at))) },
  dropping: {
    title: "Dropping records",
    tile: "dropping",
    kind: "warning",
    row: (each) => networkLine(each, h("bdi", capitalised(each.drops.detail)), counted(each.drops.count, "record"), h("span.soft", ago(each.drops.at))),
  },
  muted: { title: "Muted", tile: "muted", row: (each) => networkLine(each, [capitalised(muteText(each.mutes[0], each.wall_timezone)), " by ", h("bdi", each.mutes[0].by)]) },
  closed: { title: "Recently closed", row: (incident) => incidentLine(incident, true) },
};

function fleetView(fleet, query) {
  const names = Object.keys(SECTIONS);
  if (!names.some((name) => fleet[name].total)) {
    return query
      ? notice("Nothing matches", h("p", "No network or incident has all the words of “", h("bdi", shortened(query, 80)), "”."))
      : notice("No networks yet", h("p", "They appear here as soon as a worker reads their first events."),
          h("p", "To watch a topic of your own, begin with ", h("code", "hawkeswatch init"), "."));
  }
  const section = (name) => {
    const { total, rows } = fleet[name];
    const rest = total - rows.length;
    return total > 0 && card(name, [SECTIONS[name].title, h("span.count", figure(total, 6))],
      h("ul", rows.map(SECTIONS[name].row)),
      rest > 0 && (rows.length < MOST_ROWS
        ? h("button.more", { "data-more": name, "data-rows": 4 * rows.length }, `Show more (${figure(rest, 6)} left)`)
        : h("p.note", `Search to find the other ${figure(rest, 6)}.`)));
  };
  const tile = (name) => {
    const [{ total }, { tile: label, kind = "" }] = [fleet[name], SECTIONS[name]];
    const content = [h("b", figure(total, 6)), " ", label];
    return label && (total ? h(`button.tile.${kind}`, { "data-jump": name }, content) : h("span.tile.none", content));
  };
  const [main, side] = [["nearest", "closed"], ["learning", "silent", "dropping", "muted"]].map((group) => group.map(section).filter(Boolean));
  return [
    h("div.summary",
      h("div", h("h1", fleet.open.total ? counted(fleet.open.total, "open incident") : "No open incidents"),
        h("p.soft", `among ${counted(fleet.networks, "network")}`, query && [" that match “", h("bdi", shortened(query, 40)), "”"])),
      h("div.tiles", names.slice(1).map(tile))),
    section("open"),
    h("div.columns.even", [main, side].map((cards, place) => cards.length > 0 && h("div", { "data-key": place }, cards))),
  ];
}
