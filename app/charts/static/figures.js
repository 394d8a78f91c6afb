// The drawings that have no time axis: sparklines, the graph, and the table of what an alarm blames.

const picture = (kind, width, height, label, ...content) =>
  h(`svg.${kind}`, { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": visible(label) }, ...content);
const pointsOf = (...points) => points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ");

// With `isLimit`, the dashed line is a threshold, and one huge overshoot must not flatten the approach to it.
function sparkline([values, reference], label, isLimit) {
  const [width, height] = [140, 30];
  const [top, level] = [greatest(values), greatest(reference)];
  const high = (isLimit && level ? clamp(top, 1.1 * level, 3 * level) : Math.max(top, level)) || 1;
  const line = (series) =>
    series.flatMap((value, place) =>
      value == null ? [] : [[(width * place) / (series.length - 1 || 1), height - 1 - (height - 2) * clamp(value / high, 0, 1)]],
    );
  const [curve, dashes] = [line(values), line(reference)];
  return picture(
    isLimit ? "spark.statistic" : "spark.rate", width, height, label,
    curve.length > 0 && h("path.area", { d: `M${pointsOf(...curve)}V${height}H${curve[0][0]}` }),
    curve.length > 0 && h("path.curve", { d: `M${pointsOf(...curve)}h0` }),
    dashes.length > 0 && h("path.reference", { d: `M${pointsOf(...dashes)}` }),
  );
}

// The node or edge, after an arrowhead that gives the direction without relying on colour.
function subject({ node, source, direction }) {
  const name = (text) => h("bdi.name", { title: visible(text) }, text);
  const mark = h(`span.${direction}`, { role: "img", "aria-label": direction }, direction === "up" ? "▲ " : "▼ ");
  return h("span.subject", mark, source != null && [name(source), " → "], name(node));
}

function findingsTable({ leading, weaker, reach, timezone }) {
  if (!leading.length) return h("p.note", "It names no particular node or edge.");
  const strongest = greatest(leading.map(({ cause }) => cause.score)) || 1;
  const [unitName, unit] = rateUnit(Math.min(...leading.map(({ sides }) => greatest(sides ?? []) || Infinity)), timezone);
  const hasRates = leading.some(({ rates }) => rates);
  const hasCounts = leading.some(({ cause }) => cause.observed != null);
  const row = ({ cause, rates, sides }) => [
    subject(cause),
    sizeOf(cause),
    hasCounts && [cause.observed != null && `${figure(cause.observed, 6)} / ${figure(cause.expected)}`],
    [h("span.meter", h(`span.${cause.direction}`, { style: `width:${percent(clamp(cause.score / strongest, 0, 1))}` })), figure(cause.score)],
    hasRates && [rates && closeUp(cause, rates)],
    hasRates && [sides?.map((rate) => figure(rate == null ? null : rate * unit)).join(" → ")],
  ];
  const headings = ["Where", "Estimate", hasCounts && "Seen / expected", "Evidence", hasRates && "Before and after", hasRates && `Per ${unitName}`];
  const cells = (name, contents) => h("tr", contents.filter(Boolean).map((content) => h(name, content)));
  return [
    h("div.scroll", h("table.causes", h("thead", cells("th", headings)), h("tbody", leading.map((each) => cells("td", row(each)))))),
    weaker.length > 0 && h("p.note.weaker", "Weaker evidence: ", weaker.map(subject)),
    hasRates && h("p.note", "Estimates are against the model. The bars and rates are plain counts of the node's events ",
      `(for an edge, its target's), over up to ${duration(reach, timezone)} on each side of the change.`),
  ];
}

function sizeOf({ source, change, expected }) {
  if (source != null) return `weight ${change > 0 ? "+" : ""}${figure(change)}`;
  if (expected === 0) return "new";
  if (change <= -0.995) return "silent";
  return change >= 1 ? `rate ×${figure(1 + change)}` : `rate ${change > 0 ? "+" : "−"}${Math.round(Math.abs(100 * change))}%`;
}

function closeUp(cause, rates) {
  const [pitch, height, half, high] = [4, 26, rates.length / 2, greatest(rates) || 1];
  const strokes = (draw) => rates.map((rate, place) => (rate == null ? "" : draw(rate, place)));
  const bars = strokes((rate, place) => `M${(place + 0.5) * pitch} ${height}v-${((height * rate) / high).toFixed(1)}`);
  return picture(
    "close-up", rates.length * pitch, height + 1, `Events of ${cause.node} around the change`,
    h("path.bars", { d: bars.slice(0, half).join("") }),
    h(`path.bars.${cause.direction}`, { d: bars.slice(half).join("") }),
    h("path.floor", { d: strokes((_, place) => `M${place * pitch} ${height + 0.5}h${pitch}`).join("") }),
    h("path.change", { d: `M${half * pitch} 0v${height}` }),
  );
}

// The network as a ring of nodes, with the parts that `causes` blame in colour.
function graphFigure(network, { nodes, edges, caption }, causes) {
  const size = 360;
  const centre = [size / 2, size / 2];
  const step = ([x, y], length, angle) => [x + length * Math.cos(angle), y + length * Math.sin(angle)];
  const bearing = (from, to) => Math.atan2(to[1] - from[1], to[0] - from[0]);

  const longest = Math.min(greatest(nodes.map((name) => visible(name).length)), 13);
  const isInside = longest <= 3 && nodes.length <= 24;
  const isLevel = nodes.length <= 14;
  const ring = size / 2 - (isInside ? 24 : 18 + 6.4 * longest);
  const radius = Math.min(isInside ? 15 : 8, (0.36 * 2 * Math.PI * ring) / nodes.length);
  const places = new Map(nodes.map((name, index) => [name, step(centre, ring, 2 * Math.PI * (index / nodes.length - 0.25))]));

  function arrow(from, to, width) {
    const head = 4 + 2 * width;
    let start, tip, bends;
    if (from === to) {
      const inward = bearing(from, centre);
      [start, tip] = [-0.6, 0.6].map((turn) => step(from, radius, inward + turn));
      bends = [-0.5, 0.5].map((turn) => step(from, radius + 22, inward + turn));
    } else {
      // Bending to one side keeps a → b apart from b → a.
      const side = [from[1] - to[1], to[0] - from[0]];
      bends = [[0, 1].map((axis) => 0.3 * (from[axis] + to[axis]) + 0.4 * centre[axis] + 0.09 * side[axis])];
      [start, tip] = [step(from, radius, bearing(from, bends[0])), step(to, radius + 1.5, bearing(to, bends[0]))];
    }
    const back = bearing(tip, bends.at(-1));
    const neck = step(tip, head, back);
    return [
      h("path", { d: `M${pointsOf(start)}${"QC"[bends.length - 1]}${pointsOf(...bends, neck)}`, "stroke-width": width }),
      h("polygon", { points: pointsOf(tip, ...[1, -1].map((way) => step(neck, 0.42 * head, back + (way * Math.PI) / 2))) }),
    ];
  }

  function label(name, place) {
    if (isInside) return h("text.middle.inside", { x: place[0], y: place[1] + 4 }, name);
    const outward = bearing(centre, place);
    const [across, text] = [Math.cos(outward), shortened(name, 13)];
    if (isLevel) {
      const [x, y] = step(place, radius + 5 + 3 * Math.abs(Math.sin(outward)), outward);
      return h(Math.abs(across) < 0.1 ? "text.middle" : across < 0 ? "text.end" : "text", { x, y: y + 4 }, text);
    }
    const turn = (outward * 180) / Math.PI + (across < -1e-9 ? 180 : 0);
    const transform = `translate(${pointsOf(step(place, radius + 4, outward))}) rotate(${turn.toFixed()})`;
    return h(across < -1e-9 ? "text.end" : "text", { y: 3.5, transform }, text);
  }

  const strongest = greatest(edges.map(([, , weight]) => weight)) || 1;
  const known = edges.map(([source, target, weight]) =>
    h("g.edge", { opacity: 0.3 + (0.55 * weight) / strongest },
      h("title", `${nodes[source]} → ${nodes[target]}: weight ${figure(weight)}`),
      arrow(places.get(nodes[source]), places.get(nodes[target]), 0.5 + (1.5 * weight) / strongest)),
  );
  const blamed = causes.filter(({ node, source }) => places.has(source) && places.has(node)).reverse().map(({ node, source, direction }) =>
    h(`g.edge.${direction}`, h("title", `${source} → ${node}: weight ${direction}`), arrow(places.get(source), places.get(node), 2.6)),
  );
  const circles = [...places].map(([name, place]) => {
    const direction = causes.find(({ node, source }) => node === name && source == null)?.direction ?? "";
    return h(`g.node.${direction}`, h("title", name), h("circle", { cx: place[0], cy: place[1], r: radius }), label(name, place));
  });
  const drawing = picture("graph", size, size, `The nodes and edges of ${network}`, known, blamed, circles);
  if (isLevel && !isInside) drawing.setAttribute("viewBox", `0 ${size / 2 - ring - 32} ${size} ${2 * ring + 64}`);
  return h("figure", drawing, h("figcaption", caption));
}
