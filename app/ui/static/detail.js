// One network, and one incident.

const HELD_BECAUSE = {
  mute: "the network was muted",
  false_alarm: "it is like an alarm that was marked false",
  normal: "it was declared normal, and is being learned",
};

function networkStatus({ state, incidents }) {
  const open = incidents.find(({ status }) => status === "firing");
  if (open) return incidentStatus(open);
  if (!state || state.phase === "refused") return h("span.status", "Not watched");
  if (state.silent) return h("span.status.warning", "Silent");
  return state.phase === "monitoring" ? h("span.status.quiet", "Normal") : h("span.status", "Learning");
}

// What someone should know before they trust the charts.
function remarks(state) {
  if (!state) return [];
  const remark = (name, kind, ...content) => h(`p.remark.${kind}`, { "data-key": name }, ...content);
  const { phase, warm_up, drops } = state;
  return [
    state.mutes.map((mute) => remark("mute", "", `${mute.since ? "To be muted" : "Muted"} ${muteText(mute, state.wall_timezone)} by `, nameOf(mute.by), ".")),
    phase === "warming_up" && remark("phase", "", meter(warm_up), `It has ${wholePercent(warm_up)} of the events that it needs to learn what is normal, and raises no alarm for a change until then.`),
    phase === "relearning" && remark("phase", "", meter(warm_up), `It has ${wholePercent(warm_up)} of the events for a new model, and is watched with the old one until then.`),
    state.silent && remark("silent", "warning", "Its source was last heard ", ago(state.heard_at), "."),
    drops && remark("drops", "warning", `${counted(drops.count, "record")} went to the dead-letter topic, the last `, ago(drops.at), ": ", h("bdi", drops.detail)),
  ];
}

const facts = (...pairs) => h("dl.facts", pairs.filter(Boolean).map(([name, ...value]) => h("div", { "data-key": name }, h("dt", name), h("dd", value))));

function networkActions(network, state, incident) {
  if (!state || state.phase === "refused") return [];
  return [
    actionButton("mute", network, incident),
    state.mutes.length > 0 && actionButton("unmute", network),
    state.phase !== "warming_up" && actionButton("normal", network, incident),
  ];
}

function drawings({ network, timeline, graph, causes }, why, below, beside) {
  const charts = timeline ? h("div", { id: "timeline", "data-key": "timeline", "data-kept": true }) : h("p.soft.nothing", why);
  return h("div.columns",
    h("div", card("charts", null, charts), below),
    h("div", graph && card("graph", causes.length ? "Where it changed" : "The model", graphFigure(network, graph, causes)), beside));
}

function networkView(page) {
  const { network, state, incidents, actions } = page;
  const why = state?.phase === "warming_up" ? "The charts begin when it has learned its model." : "There is nothing to draw until a worker closes a step of it.";
  const zone = state?.wall_timezone ?? "UTC";
  return [
    h("div.head",
      h("div", h("nav", h("a", { href: "./" }, "Fleet"), " / Network"), h("div.title", h("h1", h("bdi", network)), networkStatus(page))),
      h("div.buttons", networkActions(network, state))),
    state?.heard_at && facts(
      ["Events", figure(state.events, 9)],
      ["Last heard", ago(state.heard_at)],
      state.closeness != null && ["Statistic", `${wholePercent(state.closeness)} of its threshold`],
      state.false_alarms.length > 0 && ["False alarms", state.false_alarms.map((id, place) => [place > 0 && ", ", h("a", { href: incidentPath(id) }, id.slice(0, 6))])],
      ["Last report", ago(state.shown_at)]),
    remarks(state),
    drawings(page, why,
      card("incidents", "Incidents", incidents.length ? h("ul", incidents.map((each) => incidentLine(each, false))) : h("p.soft", "It has had none.")),
      actions.length > 0 && card("record", "Actions", h("ol.record", actions.map((each) => decisionLine(each, zone))))),
  ];
}

function incidentView(page) {
  const { id, network, state, alarm, timezone, change_time, time, end_time, held } = page;
  const [isOpen, delay, isSilence] = [page.status === "firing", time - change_time, alarm.kind === "silence"];
  const isFalse = state ? state.false_alarms.includes(id) : page.closed_by === "false_alarm";
  const entry = (name, at, text) => ({ at, line: h("li", { "data-key": name }, h("p", h("b", text)), h("p.soft", ago(at))) });
  const record = [
    entry("opened", page.opened_at, held ? "Alarm held back" : "Alarm sent"),
    ...(isOpen || page.closed_by ? [] : [entry("closed", page.closed_at, "Resolved by itself")]),
    ...page.actions.map((each) => ({ at: each.at, line: decisionLine(each, state?.wall_timezone ?? "UTC") })),
  ].sort((one, other) => other.at - one.at);
  return [
    h("div.head",
      h("div",
        h("nav", h("a", { href: "./" }, "Fleet"), " / ", h("a", { href: networkPath(network) }, h("bdi", shortened(network, 40))), " / Incident"),
        h("div.title", h("h1", h("bdi", network)), incidentStatus(page), page.acknowledged && isOpen && h("span.soft", "by ", nameOf(page.acknowledged.by)))),
      h("p.lead", h("bdi", capitalised(page.story)), "."),
      h("div.buttons",
        isOpen && !page.acknowledged && actionButton("acknowledge", network, id, { kind: "primary" }),
        networkActions(network, state, id),
        !isSilence && actionButton(isFalse ? "take_back" : "false_alarm", network, id))),
    facts(
      [isSilence ? "Last event" : "Change began", moment(change_time, timezone, delay)],
      !isSilence && ["Alarm", `${duration(delay, timezone)} later`],
      !isOpen && ["Ended", moment(end_time, timezone, end_time - change_time)],
      !isSilence && ["Detector", h("bdi", shortened(alarm.detector, 30)), `, ${figure(alarm.statistic)} against ${figure(alarm.threshold)}`],
      ["Id", h("code", id)]),
    held && h("p.remark", `It ${isOpen ? "has not paged" : "did not page"}, because ${HELD_BECAUSE[held]}.`),
    remarks(state && (isOpen ? state : { ...state, silent: false, drops: null })),
    drawings(page, "No picture of this incident is kept.",
      !isSilence && card("findings", "What changed", findingsTable(page.findings)),
      card("record", "What was done", h("ol.record", record.map(({ line }) => line)))),
  ];
}
