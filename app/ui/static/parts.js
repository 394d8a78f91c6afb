// What the views share: the API, the server's clock, and the rows and labels that several of them show.

// The latest answer of api/status, and how far the server's clock is ahead of this one.
const server = { status: null, ahead: 0 };
const now = () => Date.now() / 1000 + server.ahead;

class ApiError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

// A status of 0 means that the server did not answer.
async function api(path, body) {
  const sending = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  let response, answer;
  try {
    response = await fetch(`api/${path}`, { ...sending, signal: AbortSignal.timeout(body ? 90_000 : 15_000) });
    answer = await response.json();
  } catch {
    throw new ApiError("the page's server does not answer", 0);
  }
  if (!response.ok) throw new ApiError(answer.error, response.status);
  return answer;
}

const networkPath = (network) => `network?${new URLSearchParams({ name: network })}`;
const incidentPath = (id) => `incidents/${encodeURIComponent(id)}`;
const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const nameOf = (text) => h("bdi.name", { title: visible(text) }, shortened(text, 64));
const localZone = Intl.DateTimeFormat().resolvedOptions().timeZone;

function ago(at) {
  const seconds = Math.max(now() - at, 0);
  const text = seconds < 2 ? "just now" : `${duration(seconds < 60 ? Math.floor(seconds) : seconds - (seconds % 60))} ago`;
  return h("time", { datetime: new Date(at * 1000).toISOString(), title: moment(at, localZone) }, text);
}

const HELD = { mute: "Muted", false_alarm: "Like a false alarm", normal: "Being learned" };
const CLOSED = { mute: "Closed by a mute", false_alarm: "False alarm", normal: "Normal now" };

function incidentStatus({ status, held, closed_by, acknowledged }) {
  if (status === "resolved") return h("span.status", CLOSED[closed_by] ?? (held ? "Did not page" : "Resolved"));
  if (held) return h("span.status", HELD[held]);
  return acknowledged ? h("span.status.warning", "Acknowledged") : h("span.status.changed", "Firing");
}

// A row of a list. Its link covers all of it.
const row = (kind, rowKey, ...cells) => h(`li.row.${kind}`, { "data-key": rowKey }, ...cells);
const rowLink = (href, ...content) => h("a.row-link", { href }, ...content);
const meter = (share, kind = "") => h(`span.meter.${kind}`, { "aria-hidden": "true" }, h("span", { style: `width:${percent(share)}` }));
const wholePercent = (share) => `${Math.floor(100 * share)}%`;

// A short row. On a network's own page, the story takes the place of its name.
function incidentLine(incident, hasName) {
  const story = capitalised(incident.story);
  return row("line", incident.id,
    h("div", rowLink(incidentPath(incident.id), hasName ? nameOf(incident.network) : h("bdi.clipped", story)),
      hasName && h("p.soft.clipped", h("bdi", story))),
    h("div.aside", incidentStatus(incident), h("span.soft", ago(incident.closed_at ?? incident.opened_at))));
}

function muteText({ since, until }, zone) {
  return `${since ? `from ${moment(since, zone, 3600)} ` : ""}until ${moment(until, zone, 3600)}`;
}

const card = (cardKey, title, ...content) => h("section.card", { "data-key": cardKey, id: cardKey }, title && h("h2", title), ...content);
const notice = (title, ...content) => h("section.card.blank", h("h1", title), ...content);
