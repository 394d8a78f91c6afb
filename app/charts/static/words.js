// Numbers and times in words. With no zone, a time is the plain number that it is.

const CLOCK_UNITS = [["second", 1], ["minute", 60], ["hour", 3600], ["day", 86400]];
const SHORT_UNITS = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];
const DATE_FORMATS = new Map();

// About so many significant digits, with a true minus sign.
function figure(number, digits = 3) {
  if (number == null || !Number.isFinite(number)) return "–";
  const size = Math.abs(number);
  const text =
    size >= 1e12 || (size && size < 1e-4)
      ? number.toExponential(digits - 1)
      : number.toLocaleString("en", size >= 999.5 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits });
  return text.replace("-", "−");
}

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// Long names tend to differ at their ends, so the middle goes.
function shortened(name, length) {
  const letters = [...visible(name)];
  if (letters.length <= length) return letters.join("");
  return `${letters.slice(0, (length - 1) >> 1).join("")}…${letters.slice(-(length >> 1)).join("")}`;
}

function dateParts(time, timeZone) {
  if (!DATE_FORMATS.has(timeZone)) {
    const date = { year: "numeric", month: "short", day: "numeric", timeZone, timeZoneName: "short" };
    const clock = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
    DATE_FORMATS.set(timeZone, new Intl.DateTimeFormat("en-GB", { ...date, ...clock }));
  }
  return Object.fromEntries(DATE_FORMATS.get(timeZone).formatToParts(time * 1000).map((part) => [part.type, part.value]));
}

const isDate = (time, zone) => Boolean(zone) && Math.abs(time) < 2.5e11;

// As exactly as suits a stretch of length `within`.
function moment(time, zone, within = 600) {
  if (!isDate(time, zone)) return plainTime(time, within / 200);
  const { year, month, day, hour, minute, second, timeZoneName } = dateParts(time, zone);
  const date = Math.abs(Date.now() / 1000 - time) > 150 * 86400 ? `${day} ${month} ${year}` : `${day} ${month}`;
  return `${date}, ${hour}:${minute}${within < 3600 ? `:${second}` : ""} ${timeZoneName}`;
}

function plainTime(time, resolution) {
  const decimals = clamp(Math.ceil(-Math.log10(resolution || 1)), 0, 12);
  const text = Math.abs(time) >= 1e15 ? time.toPrecision(6) : time.toLocaleString("en", { maximumFractionDigits: decimals });
  return text.replace(/^-0$/, "0").replace("-", "−");
}

// The label of a tick on the time axis, where ticks are a `step` apart.
function tickLabel(time, zone, step) {
  if (!isDate(time, zone)) return plainTime(time, step / 10);
  const { year, month, day, hour, minute, second } = dateParts(time, zone);
  if (step >= 28 * 86400) return step >= 365 * 86400 ? year : `${month} ${year}`;
  if (step >= 86400 || (step >= 60 && hour + minute === "0000")) return `${day} ${month}`;
  if (step >= 60) return `${hour}:${minute}`;
  return step >= 1 ? `${hour}:${minute}:${second}` : `${minute}:${second}${(Math.round(time * 1e3) % 1e3 / 1e3).toFixed(3).slice(1)}`;
}

// Such as "3 h 10 min".
function duration(length, zone = "UTC") {
  if (!zone) return figure(length);
  const place = SHORT_UNITS.findIndex(([, unit]) => length >= unit);
  if (place < 0 || place === SHORT_UNITS.length - 1) return `${figure(length, 2)} s`;
  const [[name, unit], [lesserName, lesser]] = SHORT_UNITS.slice(place);
  const total = Math.round(length / lesser);
  const [whole, rest] = [Math.floor(total / (unit / lesser)), total % (unit / lesser)];
  return `${whole.toLocaleString("en")} ${name}${rest && whole < 10 ? ` ${rest} ${lesserName}` : ""}`;
}

// The name and length of the time in which to count events that come at about this rate.
function rateUnit(rate, zone) {
  return zone ? (CLOCK_UNITS.find(([, unit]) => rate * unit >= 1) ?? CLOCK_UNITS.at(-1)) : ["unit of time", 1];
}
