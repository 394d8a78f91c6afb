// What each panel of a timeline shows of a scene, between two times and at a width in pixels.
// A panel has a `key`, a `title`, a `legend`, a `height`, uPlot's `data` and `series`, and a `readout` for a time.

const key = (kind, ...text) => h("span.key", h(`i.${kind}`), ...text);

function binsOf(runs) {
  return runs.flatMap(([start, end, count, length]) =>
    Array.from({ length: count }, (_, place) => ({
      start: start + ((end - start) * place) / count,
      end: start + ((end - start) * (place + 1)) / count,
      length,
    })),
  );
}

async function unpackedCounts(text, size) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const buffer = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
  return new ({ 2: Uint16Array, 4: Uint32Array }[buffer.byteLength / size] ?? Uint8Array)(buffer);
}

// The bins in view, joined until each group is `least` wide. A group with `isApart` follows a gap.
function groupsOf(bins, [since, until], least) {
  const groups = [];
  // A bin that was cut short would be all noise.
  const isStub = (place) => [-1, 1].every((side) => 3 * bins[place].length < (bins[place + side]?.length ?? Infinity));
  bins.forEach((bin, place) => {
    if (bins[place + 1]?.end < since || bins[place - 1]?.start > until) return;
    const last = groups.at(-1);
    const isApart = !last || bin.start - last.end > 1.01 * Math.max(bin.length, bins[place - 1].length);
    if (!isApart && (last.end - last.start < least || isStub(place) || (last.isApart && last.to - last.from === 1 && isStub(last.from)))) {
      Object.assign(last, { end: bin.end, length: last.length + bin.length, to: place + 1 });
    } else {
      groups.push({ ...bin, start: isApart ? bin.start : last.end, from: place, to: place + 1, isApart });
    }
  });
  return groups;
}

function total(values, { from, to }, offset = 0) {
  let sum = 0;
  for (let place = from; place < to; place++) sum += values[offset + place] ?? NaN;
  return sum;
}

const groupAt = (groups, time) => groups.find(({ start, end }) => start <= time && time <= end);

// uPlot's columns, from a function that gives a group's value in each. A curve spans its groups, and breaks at a gap.
function columnsOf(groups, count, valuesOf) {
  const columns = Array.from({ length: count + 1 }, () => []);
  const add = (time, values) => [time, ...values].forEach((value, column) => columns[column].push(value));
  groups.forEach((group, place) => {
    const values = valuesOf(group);
    if (group.isApart && place) add((groups[place - 1].end + group.start) / 2, values.map(() => null));
    // Beside much narrower groups, a wide one keeps its value up to its edge.
    const isLevelTo = (other) => group.end - group.start > 4 * (other.end - other.start);
    if (group.isApart || isLevelTo(groups[place - 1])) add(group.start, values);
    add((group.start + group.end) / 2, values);
    if ((groups[place + 1]?.isApart ?? true) || isLevelTo(groups[place + 1])) add(group.end, values);
  });
  return columns;
}

function ratePanel({ activity, timezone }, bins, range, width) {
  const groups = groupsOf(bins, range, (5 * (range[1] - range[0])) / width);
  const ratesOf = (group) => [activity.observed, activity.expected].map((counts) => total(counts, group) / group.length);
  const high = greatest(groups.flatMap(ratesOf));
  const [unitName, unit] = rateUnit(high / 4, timezone);
  const shown = (group) => ratesOf(group).map((rate) => (Number.isFinite(rate) ? rate * unit : null));
  const data = columnsOf(groups, 2, shown);
  return {
    key: "rate",
    title: `Events per ${unitName}`,
    legend: [key("observed", "observed"), data[2].some(Boolean) && key("expected", "expected")],
    height: 150,
    scale: [0, 1.08 * high * unit || 1],
    data,
    series: [{ ink: "observed", isFilled: true }, { ink: "ink", dash: [4, 3], width: 1.2 }],
    readout(time) {
      const [observed, expected] = groupAt(groups, time) ? shown(groupAt(groups, time)) : [];
      return observed != null && `${figure(observed)}${expected == null ? "" : ` against ${figure(expected)}`}`;
    },
  };
}

function statisticPanel({ spans }, curve, range, width) {
  const groups = groupsOf(binsOf(curve.runs), range, (range[1] - range[0]) / width / 2);
  const extreme = (values, pick, { from, to }) => {
    const known = values?.slice(from, to).filter((value) => value != null) ?? [];
    return known.length ? pick(...known) : undefined;
  };
  const valuesOf = (group) => [extreme(curve.peaks, Math.max, group), extreme(curve.dips, Math.min, group)];
  const levels = curve.levels.filter(([, , since, until]) => since <= range[1] && until >= range[0]);
  const values = groups.flatMap(valuesOf);
  const [low, top] = [-greatest(values.map((value) => -value)), greatest(values)];
  // One huge overshoot must not flatten the approach to the threshold.
  const limit = greatest(levels.map(([, value]) => value));
  const ceiling = levels.some(([name]) => name === "threshold") ? 3 * limit : Infinity;
  const high = clamp(1.05 * top, 1.3 * limit, ceiling) || 1;
  const latest = new Map(levels);
  return {
    key: `statistic ${curve.detector}`,
    isEmpty: !groups.length,
    title: ["Evidence of a change, by ", h("bdi", shortened(curve.detector, 30))],
    legend: [
      key("statistic", top > high ? `statistic, up to ${figure(top)}` : "statistic"),
      [...latest].map(([name, value]) => key("threshold", `${name} ${figure(value)}`)),
      !latest.size && h("span.key", "no threshold"),
    ],
    height: 104,
    scale: [low, high],
    data: columnsOf(groups, 2, (group) => valuesOf(group).map((value) => value && Math.min(value, high))),
    series: [{ ink: "statistic", isFilled: true }, { ink: "statistic" }],
    readout: (time) => groupAt(groups, time) && figure(valuesOf(groupAt(groups, time))[0]),
    drawOver({ pen, x, y, line, ink }) {
      for (const [, value, since, until] of levels) line([x(since), y(value)], [x(until), y(value)], "alarm", [5, 4]);
      for (const span of spans.filter(({ detector }) => detector === curve.detector)) {
        pen.beginPath();
        pen.arc(x(span.alarm), y(clamp(span.statistic, low, high * 0.96)), 3.5 * devicePixelRatio, 0, 2 * Math.PI);
        pen.fillStyle = ink(span.is_held ? "faint" : "alarm");
        pen.fill();
      }
    },
  };
}

function activityPanel({ activity, spans }, bins, counts, range, width) {
  const groups = groupsOf(bins, range, (0.9 * (range[1] - range[0])) / width);
  const hasNewcomers = counts.subarray(activity.rows.length * bins.length).some(Boolean);
  const isShared = activity.nodes > activity.rows.length;
  const names = [...activity.rows.map((name) => (isShared ? `${name} …` : name)), ...(hasNewcomers ? ["new nodes"] : [])];
  const height = clamp(13 * names.length, clamp(18 * names.length, 36, 180), 320);
  const tints = spans
    .filter(({ change, end }) => change <= range[1] && (end ?? Infinity) >= range[0])
    .flatMap(({ change, end, marks }) => marks.map(([row, node, direction]) => ({ row, node, direction, change, end: end ?? Infinity })));

  // Blamed nodes get the first claim on the room for labels.
  const [labels, pitch] = [[], height / names.length];
  for (const { row, node, direction = "" } of [...tints, ...names.map((node, row) => ({ row, node }))]) {
    const [top, room] = [(row + 0.5) * pitch, direction || pitch >= 12 ? 12 : 22];
    if (labels.every((other) => Math.abs(top - other.top) >= room)) labels.push({ top, node, direction });
  }
  return {
    key: "activity",
    title: "Activity by node",
    legend: [
      h("span.key", counted(activity.nodes, "node"), isShared && `, up to ${Math.ceil(activity.nodes / activity.rows.length)} to a row`),
      [["up", "rose"], ["down", "fell"]].map(([way, word]) => tints.some(({ direction }) => direction === way) && key(`block.${way}`, word)),
    ],
    height,
    scale: [0, 1],
    data: [range, [null, null]],
    series: [{ ink: "ink" }],
    labels,
    readout(time, down) {
      const [group, row] = [groupAt(groups, time), Math.floor(down * names.length)];
      return group && row in names && [h("bdi", shortened(names[row], 30)), `: ${counted(total(counts, group, row * bins.length), "event")}`];
    },
    drawUnder({ pen, x, box, ink }) {
      const image = new ImageData(Math.ceil(box.width), names.length || 1);
      const colours = Object.fromEntries(["observed", "up", "down"].map((name) => [name, ink(name).match(/\w\w/g).map((pair) => parseInt(pair, 16))]));
      names.forEach((_, row) => {
        const rates = groups.map((group) => total(counts, group, row * bins.length) / group.length);
        // Each row has its own scale: rates differ a hundredfold between nodes, and it is change in time that matters.
        const darkest = Float64Array.from(rates).sort()[Math.floor(0.99 * rates.length)] || greatest(rates) || 1;
        const own = tints.filter((tint) => tint.row === row);
        groups.forEach((group, place) => {
          const middle = (group.start + group.end) / 2;
          const tint = own.find(({ change, end }) => change <= middle && middle <= end)?.direction ?? (row in activity.rows ? null : "up");
          // A node that has gone quiet keeps a trace of its tint.
          const shade = rates[place] ? 0.14 + 0.8 * Math.min(rates[place] / darkest, 1) : tint && row in activity.rows ? 0.1 : 0;
          const pixel = [...colours[tint ?? "observed"], 255 * shade];
          const [from, to] = [group.start, group.end].map((time) => clamp(Math.round(x(time) - box.left), 0, image.width));
          for (let column = from; column < to; column++) image.data.set(pixel, 4 * (row * image.width + column));
        });
      });
      const sheet = new OffscreenCanvas(image.width, image.height);
      sheet.getContext("2d").putImageData(image, 0, 0);
      pen.imageSmoothingEnabled = pitch < 1;
      pen.drawImage(sheet, box.left, box.top, image.width, box.height);
      for (let row = 1; pitch >= 6 && row < names.length; row++) {
        pen.clearRect(box.left, Math.round(box.top + (row * box.height) / names.length - devicePixelRatio), box.width, Math.round(2 * devicePixelRatio));
      }
    },
  };
}
