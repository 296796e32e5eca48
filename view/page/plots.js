// The three plots, by plotly.js. The server has thinned each curve to about a point a pixel.
"use strict";

const COLOURS = ["#1f77b4", "#e8710a", "#2a9d4b", "#d62728", "#8e5bc4", "#17a2b8", "#a6761d", "#d84fa8"];
const MOST_MARKED = 200;
const CONFIG = { displayModeBar: false, responsive: true, showTips: false, doubleClick: "autosize" };

// plotly.js reads tags in the names of curves.
const asText = (name) => name.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

// The channels of one signal are ever paler shades of its colour.
function shade(colour, channel, channels) {
  const parts = colour.match(/\w\w/g).map((hex) => parseInt(hex, 16));
  return `rgb(${parts.map((part) => Math.round(part + ((255 - part) * 0.75 * channel) / channels))})`;
}

function curves({ x, ys, isOutline }, names, colour, style = {}) {
  return ys.map((y, channel) => ({
    type: "scatter",
    mode: style.mode ?? "lines",
    name: asText(names[channel]),
    x,
    y,
    line: { color: shade(colour, channel, ys.length), width: 1.3, shape: style.shape },
    fillcolor: shade(colour, channel, ys.length),
    ...(isOutline && { fill: "toself", hoveron: "points", connectgaps: true, opacity: 0.8 }),
    marker: { size: 5 },
  }));
}

// Samples are marked once they can be told apart, and a held signal is drawn as stairs.
function styleOf({ count, shape, isOutline }) {
  const isSparse = count <= MOST_MARKED;
  if (shape === "held" && !isOutline) return { shape: "hv" };
  return isSparse && shape === "discrete" ? { mode: "lines+markers" } : {};
}

// An event's marks stand along the bottom of the plot, and say its name when pointed at.
function ticksOf({ name, x }, number, bottom) {
  const symbol = ["triangle-up", "diamond", "square", "x"][number % 4];
  const marker = { symbol, color: "#1d2127", size: 7 };
  const y = x.map(() => bottom);
  return { mode: "markers", name: asText(name), x, y, marker, hoverinfo: "x+name", cliponaxis: false };
}

// The range that holds all of some ranges, with a margin. plotly.js is slower to find it.
function holding(ranges, margin = 0) {
  const ends = ranges.flat();
  if (!ends.length) return [0, 1];
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const room = high > low ? margin * high - margin * low : Math.abs(high) / 2 || 1;
  return [low - room, high + room];
}

function axis(unit, ends, isLogarithmic) {
  const range = isLogarithmic ? ends.map(Math.log10) : [...ends];
  const ticks = { exponentformat: "SI", minexponent: 1, ticksuffix: unit, hoverformat: ".8~g" };
  // Left to itself, plotly.js would measure every label at each move of a slider.
  const unmeasured = { ticklabeloverflow: "allow", tickangle: 0, automargin: false };
  const lines = { gridcolor: "#e8ebef", zeroline: false };
  return { type: isLogarithmic ? "log" : "linear", range, ...lines, ...ticks, ...unmeasured };
}

function axes(parts, [across, up], zoom, isLogarithmic) {
  const xaxis = axis(across, zoom ?? holding(parts.map((each) => each.across)), isLogarithmic);
  const yaxis = axis(up, holding(parts.map((each) => each.up), 0.05));
  return { xaxis, yaxis: { ...yaxis, exponentformat: "e", minexponent: 3, fixedrange: true } };
}

function plot(id, traces, layout, onZoom) {
  const panel = byId(id);
  const isNew = !panel.on;
  const margin = { l: 56, r: layout.yaxis2 ? 48 : 24, t: 8, b: 26, autoexpand: false };
  const font = { family: "system-ui, sans-serif", size: 11 };
  Plotly.react(panel, traces, { margin, font, showlegend: false, ...layout }, CONFIG);
  if (!isNew) return;
  panel.on("plotly_relayout", (change) => {
    const { range, type } = panel.layout.xaxis;
    if (change["xaxis.autorange"]) onZoom(null);
    else if (Object.keys(change).some((key) => key.startsWith("xaxis.range"))) {
      onZoom(range.map((end) => (type === "log" ? 10 ** end : end)));
    }
  });
  new ResizeObserver(() => panel.offsetParent && Plotly.Plots.resize(panel)).observe(panel);
}

// `onZoom` is given the name of a range in the scene, and its new value.
function showSignals(signals, events, scene, colours, onZoom) {
  const waveforms = signals.flatMap(({ name, waveform }) =>
    curves(waveform, waveform.names, colours.get(name), styleOf(waveform)),
  );
  const times = axes(signals.map((each) => each.waveform), ["s", ""], scene.times);
  const ticks = events.map((event, k) => ticksOf(event, k, times.yaxis.range[0]));
  plot("waveform", [...waveforms, ...ticks], times, (zoom) => onZoom("times", zoom));

  const spectra = signals.flatMap(({ name, spectrum }) =>
    curves(spectrum, spectrum.ys.map(() => name), colours.get(name)),
  );
  const parts = signals.map((each) => each.spectrum);
  const levels = axes(parts, ["Hz", " dB"], scene.frequencies, scene.isLogarithmic);
  plot("spectrum", spectra, levels, (zoom) => onZoom("frequencies", zoom));
}

function showResponse(response, scene, onZoom) {
  byId("response").hidden = Boolean(response.reason);
  byId("reason").hidden = !response.reason;
  byId("reason").textContent = `No frequency response: ${response.reason}.`;
  if (response.reason) return;
  const [gain, phase] = curves(response, ["gain", "phase"], "#1d2127");
  const degrees = { overlaying: "y", side: "right", range: [-190, 190], dtick: 90, showgrid: false };
  const layout = axes([response], ["Hz", " dB"], scene.band, response.isLogarithmic);
  const yaxis2 = { ...axis("°", degrees.range), ...degrees, fixedrange: true, color: "#8a8f96" };
  Object.assign(phase, { yaxis: "y2", opacity: 0.6 });
  if (byId("phase").checked) plot("response", [gain, phase], { ...layout, yaxis2 }, onZoom);
  else plot("response", [gain], layout, onZoom);
}
