// Scales, axes and line charts, in SVG.
/* exported lineChart */

/**
 * @typedef {{share: (value: number) => number, ticks: {share: number, label: string}[], offset: string}} Scale
 *   A share runs from 0 to 1 along the axis. The offset is to be added to each label.
 * @typedef {Record<"left" | "top" | "width" | "height", number>} Box
 * @typedef {{name: string, values: Value[], bounds?: Value[]}} Series
 *   The bounds are drawn as a band around the values.
 */

const SERIES_COLOURS = 8; // As many as page.css defines.
const SERIES_DASHES = ["none", "7 3", "2 2", "8 2 2 2"];
const MOST_MARKS = 40; // More outlines than this fade, so as not to hide the lines.
const MOST_DOTTED_POINTS = 30; // On a longer line the dots would run together.

/** @param {string} tag @param {Record<string, string | number>} attributes @param {(Node | string)[]} children */
function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** @param {Interval} interval @returns {Scale} */
function linearScale([low, high], mostTicks = 6, wholeNumbers = false) {
  if (low > high) [low, high] = [0, 1];
  if (high - low < 1e-320) {
    const margin = wholeNumbers || Math.abs(low) < 1e-310 ? 1 : Math.abs(low) / 100;
    [low, high] = [low - margin, Math.min(high + margin, Number.MAX_VALUE)];
  }
  const halfSpan = high / 2 - low / 2;
  const sharedDigits = decade(low) - decade(halfSpan) - 1;
  const offset = sharedDigits > 3 ? Number(between([low, high], 0.5).toPrecision(sharedDigits)) : 0;
  const leastStep = Math.max(halfSpan / (mostTicks / 2), wholeNumbers ? 1 : 0);
  const steps = [1, 2, 5, 10].map((factor) => Number(`${factor}e${decade(leastStep)}`));
  const step = steps.find((candidate) => candidate >= leastStep * (1 - 1e-9)) ?? leastStep;
  const ticks = [];
  for (let k = Math.ceil((low - offset) / step - 1e-6); k <= (high - offset) / step + 1e-6; k++) {
    ticks.push({ share: ((k * step) / 2 - (low - offset) / 2) / halfSpan, label: formatNumber(k * step) });
  }
  return {
    share: (value) => (value / 2 - low / 2) / halfSpan,
    ticks,
    offset: offset ? `${offset > 0 ? "+" : "−"} ${formatNumber(Math.abs(offset), 17)}` : "",
  };
}

/** @param {Interval} interval @returns {Scale} */
function logarithmicScale([low, high]) {
  if (low > high) [low, high] = [1, 10];
  const first = decade(low);
  const decades = Math.max(1, Math.ceil(Math.log10(high)) - first);
  const ticks = [];
  for (let k = 0; k <= decades; k += Math.ceil(decades / 7)) {
    for (const factor of decades <= 2 && k < decades ? [1, 2, 5] : [1]) {
      ticks.push({ share: (k + Math.log10(factor)) / decades, label: formatNumber(factor * 10 ** (first + k)) });
    }
  }
  return { share: (value) => (Math.log10(value) - first) / decades, ticks, offset: "" };
}

/** @param {Box} box @param {Scale} scale @param {string} name */
function horizontalAxis({ left, top, width, height }, scale, name) {
  const bottom = top + height;
  const label = (/** @type {number} */ x, /** @type {number} */ y, /** @type {string} */ text) =>
    svg("text", { x, y, "text-anchor": "middle" }, text);
  return [
    svg("path", { class: "tick", d: `M${left},${bottom}h${width}` }),
    ...scale.ticks.flatMap((tick) => [
      svg("path", { class: "tick", d: `M${left + tick.share * width},${bottom}v4` }),
      label(left + tick.share * width, bottom + 17, tick.label),
    ]),
    label(left + width / 2, bottom + 33, scale.offset ? `${name} (${scale.offset})` : name),
  ];
}

/** @param {Box} box @param {Scale} scale @param {string} name @param {"grid" | "tick"} marks */
function verticalAxis({ left, top, width, height }, scale, name, marks) {
  return [
    ...scale.ticks.flatMap((tick) => {
      const y = top + (1 - tick.share) * height;
      return [
        svg("path", { class: marks, d: `M${left},${y}h${marks === "grid" ? width : -4}` }),
        svg("text", { x: left - 7, y: y + 4, "text-anchor": "end" }, tick.label),
      ];
    }),
    svg("text", { x: left, y: top - 10, "text-anchor": "middle" }, scale.offset ? `${name} (${scale.offset})` : name),
  ];
}

/**
 * A gap at each missing point, and a dot where a line would not show it.
 * @param {(string | null)[]} points @param {number[]} runs A line also breaks where these change.
 */
function tracePaths(points, runs) {
  const dotted = (/** @type {number} */ k) => points.length <= MOST_DOTTED_POINTS || !(points[k - 1] || points[k + 1]);
  const joined = (/** @type {number} */ k) => points[k - 1] && runs[k - 1] === runs[k];
  return {
    line: points.map((point, k) => (point ? (joined(k) ? "L" : "M") + point : "")).join(""),
    dots: points.map((point, k) => (point && dotted(k) ? `M${point}h0` : "")).join(""),
  };
}

/** A closed outline around each run of known points. @param {([string, string] | null)[]} edges Above and below. */
function bandPath(edges) {
  /** @type {[string, string][][]} */
  const runs = [[]];
  for (const edge of edges) {
    if (edge) runs[runs.length - 1].push(edge);
    else runs.push([]);
  }
  const outline = (/** @type {[string, string][]} */ run) =>
    `M${[...run.map(([above]) => above), ...run.map(([, below]) => below).reverse()].join("L")}Z`;
  return runs.filter((run) => run.length > 1).map(outline).join("");
}

/** Upright lines where shapes end. @param {Box} box @param {Scale} scale @param {Marks} marks */
function markPaths({ left, top, width, height }, scale, { gaps, edges }) {
  const opacity = Math.min(1, MOST_MARKS / (2 * gaps.length + edges.length));
  return Object.entries({ wall: gaps.flat(), edge: edges }).flatMap(([kind, places]) =>
    places.map(scale.share).filter((share) => share > 0 && share < 1).map((share) =>
      svg("path", { class: kind, opacity, d: `M${left + share * width},${top}v${height}` })));
}

/**
 * How many ends of gaps lie before each place, which is odd within a gap.
 * @param {number[]} places In ascending order. @param {Marks} marks
 */
function endsBefore(places, { gaps }) {
  const ends = gaps.flat();
  let passed = 0;
  return places.map((place) => {
    while (ends[passed] < place) passed++;
    return passed;
  });
}

/**
 * Lines over shared abscissae. The legend gives their values at the pointer.
 * @param {string} title
 * @param {{name: string, values: number[], range?: Interval, whole?: boolean, marks?: Marks}} x
 * @param {Series[]} series
 * @param {{range?: Interval, logarithmic?: boolean, whole?: boolean, width?: number, height?: number}} options
 */
function lineChart(title, x, series, { range, logarithmic, whole, width = 516, height = 240 } = {}) {
  const box = { left: 66, top: 24, width: width - 86, height: height - 62 };
  const plottable = (/** @type {Value} */ value) => value !== null && (!logarithmic || value > 0);
  const xRange = x.range ?? extent(x.values);
  const yRange = range ?? extent(series.flatMap(({ values }) => values.filter(plottable)));
  const xScale = linearScale(xRange, width / 75, x.whole);
  const yScale = logarithmic ? logarithmicScale(yRange) : linearScale(yRange, box.height / 20, whole);
  const across = x.values.map((value) => box.left + xScale.share(value) * box.width);
  const down = (/** @type {Value} */ value) => box.top + (1 - yScale.share(Number(value))) * box.height;

  const plot = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  plot.append(...verticalAxis(box, yScale, "", "grid"), ...horizontalAxis(box, xScale, x.name));
  if (x.marks) plot.append(...markPaths(box, xScale, x.marks));
  const runs = x.marks ? endsBefore(x.values, x.marks) : [];
  const legend = html("ul", "legend");
  const readouts = series.map(({ name, values, bounds = [] }, index) => {
    const points = values.map((value, k) =>
      (plottable(value) && !(runs[k] % 2) ? `${across[k]},${down(value)}` : null));
    const { line, dots } = tracePaths(points, runs);
    const style = `stroke: var(--series-${index % SERIES_COLOURS})`;
    const dashes = SERIES_DASHES[Math.floor(index / SERIES_COLOURS) % SERIES_DASHES.length];
    const pen = { class: "series", style, "stroke-dasharray": dashes };
    // A band that is wider than the chart is cut off at its edges.
    const edge = (/** @type {number} */ k, /** @type {number} */ by) =>
      `${across[k]},${Math.min(Math.max(down(Number(values[k]) + by), box.top), box.top + box.height)}`;
    const band = bandPath(bounds.map((bound, k) =>
      (bound !== null && points[k] ? [edge(k, bound), edge(k, -bound)] : null)));
    if (band) plot.append(svg("path", { class: "band", style: style.replace("stroke", "fill"), d: band }));
    plot.append(svg("path", { ...pen, d: line }), svg("path", { class: "dots", style, d: dots }));
    const readout = html("output", "");
    const sample = svg("svg", { "aria-hidden": "true" }, svg("path", { ...pen, d: "M0,4h22" }));
    legend.append(html("li", "", sample, name, readout));
    return readout;
  });

  const cursor = svg("path", { class: "tick" });
  const place = html("li", "muted");
  plot.append(cursor);
  legend.append(place);
  plot.addEventListener("pointermove", (event) => {
    const bounds = plot.getBoundingClientRect();
    const distances = across.map((at) => Math.abs(at - ((event.clientX - bounds.left) / bounds.width) * width));
    const nearest = distances.indexOf(extent(distances)[0]);
    cursor.setAttribute("d", `M${across[nearest]},${box.top}v${box.height}`);
    place.textContent = `at ${x.name} = ${formatWithin(x.values[nearest], xRange, 6)}`;
    series.forEach(({ values, bounds }, k) => {
      const bound = bounds?.[nearest] ? ` ± ${formatNumber(bounds[nearest], 2)}` : "";
      const shown = formatWithin(values[nearest], yRange, whole ? 12 : 4) + bound;
      readouts[k].value = runs[nearest] % 2 ? "cut out" : shown;
    });
  });
  plot.addEventListener("pointerleave", () => {
    cursor.removeAttribute("d");
    for (const element of [place, ...readouts]) element.textContent = "";
  });
  return html("figure", "", html("figcaption", "", title), plot, legend);
}
