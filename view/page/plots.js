// What the three plots show. The server has thinned each curve to about a point a pixel.
"use strict";

const COLOURS = ["#1f77b4", "#e8710a", "#2a9d4b", "#d62728", "#8e5bc4", "#17a2b8", "#a6761d", "#d84fa8"];
const MOST_MARKED = 200;
// Prefixes, by their powers of ten.
const TIME = { unit: " s", prefixes: { "-15": "f", "-12": "p", "-9": "n", "-6": "µ", "-3": "m" } };
const FREQUENCY = { unit: " Hz", prefixes: { 3: "k", 6: "M", 9: "G", 12: "T" } };

function unpacked(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  return new Float64Array(bytes.buffer);
}

// The channels of one signal are ever paler shades of its colour.
function shade(colour, channel, channels) {
  const parts = colour.match(/\w\w/g).map((hex) => parseInt(hex, 16));
  return `rgb(${parts.map((part) => Math.round(part + ((255 - part) * 0.75 * channel) / channels))})`;
}

// Samples are marked once they can be told apart, and a held signal is drawn as stairs.
function curves({ x, ys, isOutline, shape, count }, names, colour) {
  const shared = {
    x: unpacked(x),
    isOutline,
    isStairs: shape === "held" && !isOutline,
    isMarked: shape === "discrete" && count <= MOST_MARKED,
  };
  return ys.map((y, k) => ({ ...shared, y: unpacked(y), name: names[k], colour: shade(colour, k, ys.length) }));
}

// The range that holds all of some ranges, with a margin.
function holding(ranges, margin = 0) {
  const ends = ranges.flat();
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const room = high > low ? margin * high - margin * low : Math.abs(high) / 2 || 1;
  return [Math.max(low - room, -Number.MAX_VALUE), Math.min(high + room, Number.MAX_VALUE)];
}

// `blank` says why, if the parts hold nothing to plot.
function axes(parts, [across, up], zoom, isLogarithmic, blank) {
  if (!parts.some((each) => each.up.length)) return { note: blank };
  const range = zoom ?? holding(parts.map((each) => each.across));
  return {
    x: { ...across, range, isLogarithmic: isLogarithmic && range[0] > 0 },
    y: { range: holding(parts.map((each) => each.up), 0.05), unit: up },
    events: [],
  };
}

// `onZoom` is given the name of a range in the scene, and its new value.
function showSignals(signals, events, scene, colours, onZoom) {
  const blank = (why) => (signals.length ? why : "Click a wire to plot it.");
  // A narrow band would be hidden by a wide one that came after it.
  const height = ({ waveform: { isOutline, up } }) => (isOutline && up[1] / 2 - up[0] / 2) || 0;
  const ordered = [...signals].sort((a, b) => height(b) - height(a));
  const times = [...signals.map((each) => each.waveform), ...events.map(({ x }) => ({ across: x, up: [] }))];
  showChart(byId("waveform"), {
    ...axes(times, [TIME, ""], scene.times, false, blank("There is no finite sample here.")),
    curves: ordered.flatMap(({ name, waveform }) => curves(waveform, waveform.names, colours.get(name))),
    events,
    onZoom: (zoom) => onZoom("times", zoom),
  });
  const names = (name, { ys, isMirrored }) =>
    ys.map((_, k) => (isMirrored && 2 * k >= ys.length ? `${name}, at minus the frequency,` : name));
  const why = blank("The signal is 0, too short or not finite here.");
  showChart(byId("spectrum"), {
    ...axes(signals.map((each) => each.spectrum), [FREQUENCY, " dB"], scene.frequencies, scene.isLogarithmic, why),
    curves: ordered.flatMap(({ name, spectrum }) => curves(spectrum, names(name, spectrum), colours.get(name))),
    onZoom: (zoom) => onZoom("frequencies", zoom),
  });
}

function showResponse(response, scene, onZoom) {
  byId("response").hidden = Boolean(response.reason);
  byId("reason").hidden = !response.reason;
  if (response.reason) return renew(byId("reason"), [element("span", {}, `No frequency response: ${response.reason}.`)]);
  const [gain, phase] = curves(response, ["gain", "phase"], "#1d2127");
  const hasPhase = byId("phase").checked;
  showChart(byId("response"), {
    ...axes([response], [FREQUENCY, " dB"], scene.band, response.isLogarithmic, "It is not finite here."),
    right: hasPhase && { range: [-190, 190], step: 90, unit: "°" },
    curves: hasPhase ? [gain, { ...phase, isOnRight: true }] : [gain],
    onZoom,
  });
}
