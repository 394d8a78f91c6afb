// The actions: their buttons, the dialog that asks for details, and the record of who did what.

const ACTIONS = {
  acknowledge: {
    label: "Acknowledge",
    shortcut: "a",
    explanation: "It tells the others that you are looking into it. The alarm keeps firing.",
    done: "Acknowledged",
  },
  mute: {
    label: "Mute…",
    shortcut: "m",
    title: "Mute",
    explanation: "The network does not page during the mute, and its open alarms resolve. A change that is still there afterwards pages then.",
    done: "Muted",
  },
  unmute: { label: "Unmute", explanation: "Its mutes end now, and those that have yet to begin are cancelled.", done: "Unmuted" },
  normal: {
    label: "This is normal now…",
    shortcut: "n",
    title: "This is normal now",
    submit: "Relearn",
    explanation: "Its open alarms resolve, and the network learns a new model from the events that follow. A return to the old behaviour will then be a change.",
    done: "Declared normal",
  },
  false_alarm: {
    label: "False alarm…",
    shortcut: "f",
    title: "False alarm",
    submit: "Mark as false",
    explanation: "The incident closes, and the like of it no longer pages, unless it is twice as great or lasts twice as long. You can take this back.",
    done: "Marked as a false alarm",
  },
  // To the workers, this is an unmute that names an incident.
  take_back: { label: "Not a false alarm", sends: "unmute", explanation: "The like of it pages again.", done: "False alarm taken back" },
};
const USUAL_MUTE = 3600;
const MUTE_LENGTHS = [["30 min", 1800], ["1 h", 3600], ["4 h", 14400], ["1 day", 86400], ["A window", "window"]];

const dialog = document.querySelector("dialog");
// A browser may forbid storage.
const remembered = {
  value: "",
  get name() {
    try {
      return localStorage.getItem("hawkeswatch-name") ?? this.value;
    } catch {
      return this.value;
    }
  },
  set name(text) {
    this.value = text;
    try {
      localStorage.setItem("hawkeswatch-name", text);
    } catch {}
  },
};

function actionButton(name, network, incident, { kind = "", hasShortcut = true } = {}) {
  const { label, shortcut } = ACTIONS[name];
  const letter = hasShortcut && shortcut;
  const about = { "data-action": name, "data-network": network, "data-incident": incident };
  return h(`button.${kind}`, { "data-key": name, ...about, "aria-keyshortcuts": letter }, label, letter && h("kbd", { "aria-hidden": "true" }, letter));
}

async function act({ action: name, network, incident }) {
  const { sends = name, title, done } = ACTIONS[name];
  const send = async (details) => {
    const target = incident ? { incident } : { network };
    const decision = await api("actions", { action: sends, ...target, ...details });
    toast(decision.applied ? `${done}.` : "Sent. It takes effect when a worker reads it.");
    refresh();
  };
  if (title || !(server.status?.visitor || remembered.name)) return ask(name, network, send);
  try {
    await send({ by: remembered.name });
  } catch (error) {
    toast(`${capitalised(error.message)}.`, "changed");
  }
}

function ask(name, network, send) {
  const { label, title = label, submit = title, explanation } = ACTIONS[name];
  const field = (text, attributes) => h("label", text, h("input", { autocomplete: "off", ...attributes }));
  const isKnown = Boolean(server.status?.visitor || remembered.name);
  const choice = ([text, value]) =>
    h("label", h("input", { type: "radio", name: "span", value, checked: value === USUAL_MUTE, autofocus: isKnown && value === USUAL_MUTE }), text);
  const times = h("fieldset.window", { hidden: true, disabled: true },
    field("From", { type: "datetime-local", name: "since" }),
    field("Until", { type: "datetime-local", name: "until", required: true }),
    h("p.note", `In your own time zone, ${localZone}. With no start, it begins now.`));
  const problem = h("p.problem", { role: "alert" });
  const button = h("button.primary", submit);
  const form = h("form",
    h("h2", { id: "question" }, title, ": ", nameOf(network)),
    h("p.soft", explanation),
    name === "mute" && [h("fieldset.choices", h("legend", "For"), MUTE_LENGTHS.map(choice)), times],
    !server.status?.visitor && field("Your name", { name: "by", required: true, maxlength: 256, value: remembered.name, autofocus: !isKnown }),
    field("Note, if you like", { name: "note", maxlength: 1000, autofocus: name !== "mute" }),
    problem,
    h("div.buttons", button, h("button", { type: "button", name: "cancel" }, "Cancel")));

  const { elements } = form;
  elements.cancel.addEventListener("click", () => dialog.close());
  form.addEventListener("change", () => (times.hidden = times.disabled = elements.span?.value !== "window"));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (button.ariaDisabled === "true") return;
    const unix = ({ value }) => (value ? new Date(value).getTime() / 1000 : null);
    const span = name !== "mute" ? {} : times.hidden ? { seconds: Number(elements.span.value) } : { since: unix(elements.since), until: unix(elements.until) };
    if (elements.by) remembered.name = elements.by.value.trim();
    button.ariaDisabled = "true";
    try {
      await send({ by: remembered.name, note: elements.note.value, ...span });
      if (form.isConnected) dialog.close();
    } catch (error) {
      patch(problem, `${capitalised(error.message)}.`);
    }
    button.ariaDisabled = "false";
  });
  dialog.replaceChildren(form);
  dialog.showModal();
}

let toastTimer;
function toast(text, kind = "") {
  const place = document.getElementById("toast");
  patch(place, h(`p.${kind}`, text));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => patch(place), kind ? 12_000 : 4000);
}

function decisionLine(decision, zone) {
  const name = decision.action === "unmute" && decision.incident ? "take_back" : decision.action;
  return h("li", { "data-key": decision.id },
    h("p", h("b", ACTIONS[name].done), decision.until && ` ${muteText(decision, zone)}`, " by ", nameOf(decision.by)),
    decision.note && h("p.quote", h("bdi", decision.note)),
    decision.refusal ? h("p.problem", `Refused: ${decision.refusal}.`) : !decision.applied && h("p.soft", "It waits for a worker."),
    h("p.soft", ago(decision.at)));
}
