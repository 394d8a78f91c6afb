// Which view the address names, keeping it live, and the keyboard.

const main = document.querySelector("main");
const search = document.querySelector("#search input");
// The tag is relative, so it must not move with the address.
const base = Object.assign(document.querySelector("base"), { href: document.baseURI }).href;
// In milliseconds, between two drawings: in a storm of alarms, and in a tab that nobody looks at.
const [LEAST_PAUSE, HIDDEN_PAUSE] = [300, 5000];
// With no view for this many seconds, the fleet may be calm only because nobody is watching it.
const WORKERS_QUIET = 120;

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
let shown = { address: null, rows: {}, timeline: null, timelineRoot: null };
let [asked, answered, outage] = [0, 0, null];

function route() {
  const path = location.pathname.slice(new URL(base).pathname.length);
  const query = new URLSearchParams(location.search);
  if (path.startsWith("incidents/")) return { path, view: incidentView, title: (page) => `Incident of ${page.network}` };
  if (path === "network") return { path: networkPath(query.get("name") ?? ""), view: networkView, title: (page) => page.network };
  const q = query.get("q") ?? "";
  return { path: `fleet?${new URLSearchParams({ q, ...shown.rows })}`, view: (page) => fleetView(page, q), title: () => "Fleet" };
}

async function refresh() {
  const [number, { path, view, title }] = [++asked, route()];
  const address = location.pathname + (location.pathname.endsWith("/network") ? location.search : "");
  let page, content;
  try {
    page = await api(path);
  } catch (error) {
    // In an outage, what was last known stays on the page, under a warning.
    if (error.status === 0 && shown.address === address) return;
    content = problemView(error);
  }
  if (number < answered || path !== route().path) return;
  answered = number;
  if (shown.address !== address) main.replaceChildren();
  patch(main, content ?? view(page));
  shown.address = address;
  shown.title = page ? shortened(title(page), 60) : null;

  const root = document.getElementById("timeline");
  if (root !== shown.timelineRoot) {
    shown.timeline?.close();
    Object.assign(shown, { timelineRoot: root, timeline: root && new Timeline(root) });
  }
  await shown.timeline?.show(page.timeline);
  showStatus();
}

function problemView({ status, message }) {
  if (status === 401) {
    return h("form.card.blank", { id: "sign-in", "data-key": "sign-in", "data-kept": true },
      h("h1", "Sign in"),
      h("label", "Your name, for the record of actions", h("input", { name: "by", value: remembered.name, maxlength: 256, autofocus: true, autocomplete: "username" })),
      h("label", "The page's token", h("input", { type: "password", name: "token", required: true, autocomplete: "current-password" })),
      h("p.problem", { role: "alert" }),
      h("button.primary", "Sign in"));
  }
  const title = { 404: "Not found", 403: "Not allowed", 503: "One moment" }[status] ?? "Something went wrong";
  return notice(title, h("p", h("bdi", capitalised(message)), "."), status === 404 && h("p", h("a", { href: "./" }, "Go to the fleet")));
}

function showStatus() {
  const { firing = 0, trouble, heard_at, unreadable } = server.status ?? {};
  const troubles = outage
    ? [`This page has not been live since ${moment(outage, localZone)}: its server does not answer.`]
    : [
        trouble && `The page may be incomplete: ${trouble}.`,
        heard_at && now() - heard_at > WORKERS_QUIET && `No worker has reported since ${moment(heard_at, localZone)}. Either they are down, or no events reach them.`,
        unreadable > 0 && `The page could not read ${counted(unreadable, "record")}. It may be older than the workers.`,
      ];
  patch(document.getElementById("troubles"), troubles.filter(Boolean).map((text) => h("p", text)));
  patch(document.getElementById("pulse"),
    firing > 0 && h("a.status.changed", { href: "./" }, `${figure(firing, 6)} firing`),
    (outage || server.status) && h(outage ? "span.live.off" : "span.live", outage ? "Offline" : "Live"));
  document.title = `${firing ? `(${firing}) ` : ""}${shown.title ? `${shown.title} · ` : ""}hawkeswatch`;
  const icon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 2 2"><circle cx="1" cy="1" r=".8" fill="${firing ? "#c2183f" : "#0f766e"}"/></svg>`;
  const [link, href] = [document.querySelector("link[rel=icon]"), `data:image/svg+xml,${encodeURIComponent(icon)}`];
  if (link.href !== href) link.href = href;
}

// The server answers at once when there is an incident or an action, and otherwise after a second.
async function stayLive() {
  for (;;) {
    const least = pause(document.hidden ? HIDDEN_PAUSE : LEAST_PAUSE);
    try {
      server.status = await api(`status?after=${server.status?.changes ?? ""}`);
      [server.ahead, outage] = [server.status.now - Date.now() / 1000, null];
    } catch (error) {
      [server.status, outage] = error.status ? [null, null] : [server.status, outage ?? now()];
      showStatus();
      await pause(1000);
    }
    await refresh().catch(reportError);
    await least;
  }
}

async function go(href) {
  history.pushState(null, "", href);
  await arrive();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
}

function arrive() {
  shown.rows = {};
  search.value = new URLSearchParams(location.search).get("q") ?? "";
  dialog.close();
  return refresh();
}

search.addEventListener("input", () => {
  const href = search.value ? `${base}?${new URLSearchParams({ q: search.value })}` : base;
  history[location.href.startsWith(`${base}?q=`) ? "replaceState" : "pushState"](null, "", href);
  refresh();
});

document.addEventListener("submit", async (event) => {
  const form = event.target;
  event.preventDefault();
  if (form.id === "search") {
    await refresh();
    main.querySelector(".row-link")?.focus();
  } else if (form.id === "sign-in") {
    remembered.name = form.elements.by.value.trim();
    await api("session", { token: form.elements.token.value }).then(refresh, (error) => patch(form.querySelector(".problem"), `${capitalised(error.message)}.`));
  }
});

document.addEventListener("click", (event) => {
  const [link, button] = [event.target.closest("a[href]"), event.target.closest("button")];
  if (link?.href.startsWith(base) && !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey)) {
    event.preventDefault();
    go(link.href);
  } else if (button?.dataset.action) {
    act(button.dataset);
  } else if (button?.dataset.more) {
    shown.rows[button.dataset.more] = button.dataset.rows;
    refresh();
  } else if (button?.dataset.jump) {
    document.getElementById(button.dataset.jump).querySelector(".row-link").focus();
  }
});

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || dialog.open) return;
  const links = [...main.querySelectorAll(".row-link")];
  if (event.target.matches("input")) {
    if (event.target !== search || event.key !== "ArrowDown") return;
    links[0]?.focus();
  } else if (event.key === "/") {
    search.focus();
    search.select();
  } else if (event.key === "j" || event.key === "k") {
    const place = links.findIndex((link) => link.closest(".row").contains(document.activeElement));
    links[clamp(place + (event.key === "j" ? 1 : -1), 0, links.length - 1)]?.focus();
  } else if (event.key === "g") {
    go(base);
  } else {
    const inRow = event.key === "a" && event.target.closest(".row")?.querySelector("[data-action=acknowledge]");
    const button = inRow || [...main.querySelectorAll("[aria-keyshortcuts]")].find((each) => each.getAttribute("aria-keyshortcuts") === event.key);
    if (!button || event.repeat) return;
    button.click();
  }
  event.preventDefault();
});

addEventListener("popstate", arrive);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
arrive();
stayLive();
