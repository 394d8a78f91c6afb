// A network's panels over one time axis, crossed by its incidents. uPlot draws them; they share a cursor and a zoom.

const AXIS_HEIGHT = 26;
const PADDING = { top: 6, right: 10, bottom: 6 };
// Lines through every panel help with a few alarms, and would hide the events behind many.
const FEW_SPANS = 8;
const TIMELINE_HELP = "Arrow keys move the cursor, + and − zoom, Shift with an arrow pans, and 0 goes back.";

class Timeline {
  static count = 0;
  #root;
  #sync = `timeline-${Timeline.count++}`;
  #plots = new Map();
  #scene = null;
  #bins = [];
  #counts = null;
  #latest = null;
  // Null while it follows the scene's focus.
  #zoom = null;
  #width = 0;
  #resizing = new ResizeObserver(() => this.#root.clientWidth !== this.#width && requestAnimationFrame(this.#draw));
  #scheme = matchMedia("(prefers-color-scheme: dark)");

  constructor(root) {
    this.#root = root;
    root.classList.add("timeline");
    root.addEventListener("click", ({ target }) => this.#press(target.closest("[data-press]")?.dataset.press));
    root.addEventListener("dblclick", ({ target }) => target.closest(".u-over") && this.#press("0"));
    root.addEventListener("keydown", (event) => {
      const isPlain = !(event.ctrlKey || event.metaKey || event.altKey);
      if (isPlain && this.#press(event.key, event.shiftKey)) event.preventDefault();
    });
    this.#resizing.observe(root);
    this.#scheme.addEventListener("change", this.#draw);
  }

  async show(scene) {
    this.#latest = scene;
    const bins = binsOf(scene.activity.runs);
    const counts = await unpackedCounts(scene.activity.counts, bins.length * (scene.activity.rows.length + 1));
    if (this.#latest !== scene) return;
    [this.#scene, this.#bins, this.#counts] = [scene, bins, counts];
    this.#draw();
  }

  close() {
    this.#scene = this.#latest = null;
    this.#resizing.disconnect();
    this.#scheme.removeEventListener("change", this.#draw);
    for (const { plot } of this.#plots.values()) plot.destroy();
  }

  get #range() {
    return this.#zoom ?? this.#scene.focus;
  }

  get #gutter() {
    const longest = greatest(this.#scene.activity.rows.map((name) => name.length));
    return clamp(16 + 7 * longest, 52, this.#width < 520 ? 68 : 108);
  }

  #draw = () => {
    this.#width = this.#root.clientWidth;
    if (!this.#scene || this.#width < 160) return;
    const [scene, range, width] = [this.#scene, this.#range, this.#width - this.#gutter - PADDING.right];
    const panels = [
      ratePanel(scene, this.#bins, range, width),
      ...scene.curves.map((curve) => statisticPanel(scene, curve, range, width)).filter(({ isEmpty }) => !isEmpty),
      activityPanel(scene, this.#bins, this.#counts, range, width),
    ];
    if (this.#spansInView().length > 0 && this.#spansInView().length <= FEW_SPANS) {
      panels[0].legend.push(key("upright.began", "change"), key("upright.alarm", "alarm"));
    }
    this.#root.style.setProperty("--gutter", `${this.#gutter}px`);
    const label = `Events and statistics of ${visible(scene.network)} over time. ${TIMELINE_HELP}`;
    patch(this.#root, this.#tools(), this.#lane(), h("div.panels", { tabindex: 0, role: "group", "aria-label": label }, panels.map(this.#frame)));
    for (const [name, { plot }] of this.#plots) {
      if (plot.root.isConnected) continue;
      plot.destroy();
      this.#plots.delete(name);
    }
    this.#root.querySelectorAll(".panel").forEach((frame, place) => this.#plot(panels[place], frame));
    this.#read();
  };

  #tools() {
    const [since, until] = this.#range;
    const isWhole = since <= this.#scene.extent[0] && until >= this.#scene.extent[1];
    const button = (press, text, label, isOff) => h("button", { "data-press": press, "aria-label": label, title: label, "aria-disabled": `${isOff}` }, text);
    return h("div.tools",
      h("output.when", { "data-kept": true, "aria-live": "off" }),
      h("span.buttons",
        button("-", "−", "Zoom out", isWhole),
        button("+", "+", "Zoom in, or drag across a chart", false),
        button("all", "All", "Show all that is kept", isWhole),
        button("0", "Reset", "Reset the zoom", !this.#zoom)));
  }

  #spansInView() {
    const [since, until] = this.#range;
    return this.#scene.spans.filter(({ change, end }) => change <= until && (end ?? Infinity) >= since);
  }

  #lane() {
    const [[since, until], zone] = [this.#range, this.#scene.timezone];
    const share = (time) => clamp((time - since) / (until - since), 0, 1);
    const spans = this.#spansInView().sort((one, other) => one.change - other.change);
    return spans.length > 0 && h(spans.length > FEW_SPANS ? "div.lane.crowded" : "div.lane", spans.map((span) => {
      const [left, right] = [share(span.change), share(span.end ?? until)];
      const title = `Alarm at ${moment(span.alarm, zone, span.alarm - span.change)}${span.is_held ? ", which did not page" : ""}`;
      const kind = `${span.link ? "a" : "span"}.incident.${span.is_held ? "held" : span.end == null ? "open" : ""}`;
      const hasRoom = (right - left) * (this.#width - this.#gutter) > 8 * span.label.length || (span.label.length < 3 && spans.length <= FEW_SPANS);
      const style = `right:${percent(1 - right)};width:${percent(right - left)}`;
      return h(kind, { "data-key": span.link ?? span.alarm, href: span.link, title, "aria-label": span.link && title, style }, hasRoom && span.label);
    }));
  }

  #frame = (panel) =>
    h("div.panel", { "data-key": panel.key },
      h("div.heading", h("b", panel.title), panel.legend, h("output", { "data-kept": true, "aria-live": "off" })),
      h("div.labels", panel.labels?.map(({ top, node, direction }) =>
        h(`bdi.${direction}`, { style: `top:${PADDING.top + top}px`, title: visible(node) }, shortened(node, Math.floor(this.#gutter / 7) - 1)))),
      h("div.plot", { "data-kept": true }));

  #ink = (name) => getComputedStyle(this.#root).getPropertyValue(`--${name}`).trim();

  #plot(panel, frame) {
    const size = { width: this.#width, height: panel.height + PADDING.top + (panel.labels ? AXIS_HEIGHT : PADDING.bottom) };
    const entry = this.#plots.get(panel.key) ?? { output: frame.querySelector("output") };
    entry.panel = panel;
    this.#plots.set(panel.key, entry);
    entry.plot ??= new uPlot({ ...size, ...this.#options(entry) }, panel.data, frame.querySelector(".plot"));
    entry.plot.setData(panel.data);
    entry.plot.setSize(size);
  }

  #options(entry) {
    const [ink, zone, isLast] = [this.#ink, this.#scene.timezone, Boolean(entry.panel.labels)];
    const axis = { stroke: () => ink("soft"), font: `11px ${getComputedStyle(this.#root).fontFamily}`, ticks: { show: false }, grid: { stroke: () => ink("grid"), width: 1 } };
    const isClock = isDate(this.#range[1], zone);
    // uPlot's own would never end where a step is too small to change a number as large as these.
    const multiples = (_, _index, since, until, step) =>
      Array.from({ length: 40 }, (_, count) => (Math.ceil(since / step) + count) * step).filter((time, place, all) => time <= until && time !== all[place - 1]);
    const timeLabels = (plot, times, _index, _space, step) =>
      times.map((time) => {
        const label = isLast ? tickLabel(time, zone, step) : "";
        const room = plot.bbox.width / uPlot.pxRatio + PADDING.right - plot.valToPos(time, "x");
        return room < 3.2 * label.length ? "" : label;
      });
    return {
      padding: [PADDING.top, PADDING.right, isLast ? 0 : PADDING.bottom, 0],
      legend: { show: false },
      ...(zone && { tzDate: (time) => uPlot.tzDate(new Date(time * 1000), zone === "UTC" ? "Etc/UTC" : zone) }),
      scales: { x: { time: isClock, range: () => this.#range }, y: { range: () => entry.panel.scale } },
      cursor: {
        y: false,
        points: { show: false },
        drag: { setScale: false, dist: 6 },
        sync: { key: this.#sync, filters: { pub: (type) => type === "mousemove" } },
      },
      axes: [
        { ...axis, size: isLast ? AXIS_HEIGHT : 0, space: () => (this.#width < 520 ? 54 : 84), values: timeLabels, ...(!isClock && { splits: multiples }), grid: { ...axis.grid, show: !isLast } },
        { ...axis, size: () => this.#gutter, space: 30, values: (_, values) => values.map((value) => (isLast ? "" : figure(value))), grid: { ...axis.grid, show: !isLast } },
      ],
      series: [{}, ...entry.panel.series.map(({ ink: name, isFilled, dash, width = 1.4 }) => ({
        stroke: () => ink(name),
        fill: isFilled ? () => `${ink(name)}26` : undefined,
        dash: dash?.map((length) => length * devicePixelRatio),
        width,
        points: { show: false },
      }))],
      hooks: {
        drawAxes: [(plot) => this.#paint(plot, entry.panel.drawUnder ?? this.#shadeSpans)],
        draw: [(plot) => this.#paint(plot, this.#markSpans), (plot) => this.#paint(plot, entry.panel.drawOver)],
        setCursor: [this.#read],
        setSelect: [(plot) => {
          const { left, width } = plot.select;
          plot.setSelect({ width: 0, height: 0 }, false);
          if (width > 6) this.#zoomTo(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
        }],
      },
    };
  }

  #paint(plot, draw) {
    if (!this.#scene || !draw) return;
    const [pen, box, ink] = [plot.ctx, plot.bbox, this.#ink];
    const x = (time) => clamp(plot.valToPos(time, "x", true), box.left - 20, box.left + box.width + 20);
    const line = (from, to, colour, dash = []) => {
      pen.beginPath();
      pen.setLineDash(dash.map((length) => length * devicePixelRatio));
      Object.assign(pen, { strokeStyle: ink(colour), lineWidth: 1.2 * devicePixelRatio });
      pen.moveTo(...from);
      pen.lineTo(...to);
      pen.stroke();
    };
    pen.save();
    pen.beginPath();
    pen.rect(box.left, box.top, box.width, box.height);
    pen.clip();
    draw({ pen, box, ink, line, x, y: (value) => plot.valToPos(value, "y", true) });
    pen.restore();
  }

  // In one path, so that spans which overlap are no darker.
  #shadeSpans = ({ pen, box, ink, x }) => {
    for (const isHeld of [true, false]) {
      pen.beginPath();
      for (const { change, end } of this.#spansInView().filter((span) => span.is_held === isHeld)) {
        pen.rect(x(change), box.top, Math.max(x(end ?? this.#range[1]) - x(change), 1), box.height);
      }
      pen.fillStyle = `${ink(isHeld ? "faint" : "alarm")}1a`;
      pen.fill();
    }
  };

  #markSpans = ({ box, line, x }) => {
    const spans = this.#spansInView();
    for (const { change, alarm, is_held } of spans.length <= FEW_SPANS ? spans : []) {
      line([x(change), box.top], [x(change), box.top + box.height], "soft", [3, 3]);
      line([x(alarm), box.top], [x(alarm), box.top + box.height], is_held ? "faint" : "alarm");
    }
  };

  #read = () => {
    const entries = [...this.#plots.values()].filter(({ plot }) => plot);
    if (!this.#scene || !entries.length) return;
    const [[since, until], zone, { left }] = [this.#range, this.#scene.timezone, entries[0].plot.cursor];
    const time = left >= 0 ? entries[0].plot.posToVal(left, "x") : null;
    const when = (each) => moment(each, zone, (until - since) / (zone ? 10 : 1));
    patch(this.#root.querySelector(".when"), time == null ? `${when(since)} to ${when(until)}` : when(time));
    for (const { panel, plot, output } of entries) {
      const down = plot.over.matches(":hover") ? plot.cursor.top / plot.over.clientHeight : -1;
      patch(output, time != null && panel.readout(time, down));
    }
  };

  #zoomTo(since, until) {
    const [first, last] = this.#scene.extent;
    const finest = Math.min(...this.#scene.activity.runs.map((run) => run[3]), last - first);
    const length = clamp(until - since, Math.min(Math.max(8 * finest, 1e-12 * Math.abs(last)), last - first), last - first);
    const start = clamp((since + until - length) / 2, first, last - length);
    this.#zoom = [start, start + length];
    this.#draw();
  }

  // Returns whether the key meant anything.
  #press(name, isShifted) {
    const plot = this.#plots.get("rate")?.plot;
    if (!plot) return false;
    const [since, until] = this.#range;
    const [way, factor] = [{ ArrowLeft: -1, ArrowRight: 1 }[name], { "+": 0.5, "=": 0.5, "-": 2 }[name]];
    if (factor) {
      const alarm = this.#spansInView().find((span) => span.alarm >= since && span.alarm <= until)?.alarm;
      const centre = plot.cursor.left >= 0 ? plot.posToVal(plot.cursor.left, "x") : (alarm ?? until);
      this.#zoomTo(centre - factor * (centre - since), centre + factor * (until - centre));
    } else if (way && isShifted) {
      this.#zoomTo(since + (way * (until - since)) / 4, until + (way * (until - since)) / 4);
    } else if (way) {
      const width = plot.over.clientWidth;
      const left = plot.cursor.left < 0 ? width - 1 : clamp(plot.cursor.left + (way * width) / 60, 0, width - 1);
      for (const each of this.#plots.values()) each.plot.setCursor({ left, top: 1 });
    } else if (name === "all") {
      this.#zoomTo(...this.#scene.extent);
    } else if (name === "0") {
      this.#zoom = null;
      this.#draw();
    } else {
      return false;
    }
    return true;
  }
}
