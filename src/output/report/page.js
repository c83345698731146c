// Fills each section of the page that the run has something for.

const MOST_REGIONS = 32; // The summary and the readings have them all.

/** @param {string} caption @param {(Node | string)[][]} rows Each begins with its heading. */
function table(caption, rows) {
  const lines = rows.map(([heading, ...cells]) =>
    html("tr", "", html("th", "", heading), ...cells.map((cell) => html("td", "", cell))));
  return html("table", "", html("caption", "", caption), html("tbody", "", ...lines));
}

/** A result with its uncertainty, if that is known. @param {string} key In the summary. @param {string} otherwise */
function figure(key, otherwise) {
  return Object.hasOwn(report.figures, key) ? report.figures[key].replaceAll("-", "−") : otherwise;
}

function showHeader() {
  const { summary, totals, steady } = report;
  const lastStep = report.steps.at(-1);
  document.title = `${summary.title} · saimc`;
  find("#title").textContent = summary.title;
  find("#status").textContent = find("#status").className = summary.status;
  find("#about").textContent = [
    `${report.domain.lower.length}D ${steady ? "steady" : "transient"}`,
    lastStep && `${lastStep.method} with ${lastStep.preconditioner}`,
    `${summary.threads} ${summary.threads === 1 ? "thread" : "threads"}, ${summary.lanes}`,
    `saimc ${summary.version}`,
  ].filter(Boolean).join(" · ");
  if (summary.message) find("#notices").append(html("p", `notice ${summary.status}`, summary.message));
  find("#notices").append(...summary.warnings.map(({ message }) => html("p", "notice warning", message)));

  const [first] = unknowns;
  const ranges = unknowns.map(({ name, prefix, state }) => {
    const range = [state?.u_min ?? null, state?.u_max ?? null];
    const extremes = ["u_min", "u_max"].map((key, k) => figure(prefix + key, formatWithin(range[k], extent(range))));
    return [`${name} at the end`, state && extremes.join(" to ")];
  });
  const norms = unknowns.flatMap(({ name, of, state }) => [
    [`L2 uncertainty${of}`, summary.uncertainty && formatNumber(summary.uncertainty.unknowns[name].l2, 2)],
    [`L2 error${of}`, state?.error && formatNumber(state.error.l2, 3)],
  ]);
  const headlines = {
    "Time reached": !steady && formatNumber(summary.end_time),
    "Steps": formatCount(totals.steps),
    "Cells at the end": lastStep && formatCount(lastStep.cells),
    ...Object.fromEntries(ranges),
    "Volume": report.has_cutouts && first.state && figure(`${first.prefix}volume`, formatNumber(first.state.volume)),
    ...Object.fromEntries(norms),
    "Wall time": formatSeconds(summary.wall_s),
    "Peak memory": summary.peak_bytes && `${formatCount(Math.round(summary.peak_bytes / 1e6))} MB`,
  };
  for (const [name, shown] of Object.entries(headlines)) {
    if (shown) find("#headlines").append(html("div", "", html("dt", "", name), html("dd", "", shown)));
  }
}

/** @param {typeof unknowns[number]} unknown */
function showResults({ name: unknown, prefix, of, state }) {
  if (!state) return;
  const { balance, probes, inflow, total_inflow, regions, error, integral, initial_integral, u_min, u_max } = state;
  const { stored, sources, defect } = balance;
  /**
   * @param {string} caption @param {Record<string, Value | undefined>} figures
   * @param {(name: string) => string} key Of a row's figure in the summary.
   */
  function add(caption, figures = {}, key = () => "", format = formatNumber) {
    const rows = Object.entries(figures).map(([name, value]) => [name, figure(prefix + key(name), format(value))]);
    if (rows.length > 0) find("#results .tables").append(table(caption, rows));
  }
  const terms = { stored, "= inflow": balance.inflow, "+ sources": sources, "+ defect": defect };
  const caption = `Balance${of}${report.steady ? ", as rates" : " over the run"}`;
  add(caption, terms, (name) => name.replace(/^\W*/, "balance."));
  add(`Inflow${of} at the end`, inflow, (side) => `inflow.${side}`);
  add(`Inflow${of} over the run`, total_inflow, (side) => `total_inflow.${side}`);
  const range = extent([u_min ?? null, u_max ?? null]);
  add(`Probes${of} at the end`, probes, (name) => `probes.${name}`, (value) => formatWithin(value, range, 6));
  for (const [name, figures] of Object.entries(regions).slice(0, MOST_REGIONS)) {
    add(`Region ${name}${of} at the end`, figures, (key) => `regions.${name}.${key}`);
  }
  add(`Error${of} against the exact solution`, error && { L1: error.l1, L2: error.l2, max: error.max });
  const integrals = { "at the start": initial_integral, "at the end": integral };
  const key = (/** @type {string} */ name) => (name === "at the end" ? "integral" : "initial_integral");
  add(`Integral of capacity · ${unknown}`, integrals, key);
  find("#results").hidden = false;
}

function showEvents() {
  const rows = Object.entries(report.summary.events).map(([name, time]) =>
    [name, time === null ? "not reached" : figure(`events.${name}`, formatNumber(time))]);
  if (rows.length > 0) find("#results .tables").append(table("Times of the events", rows));
}

/** @param {typeof unknowns[number]} unknown */
function showLines({ name: unknown, of, state }) {
  for (const [name, { distances, values }] of Object.entries(state?.lines ?? {})) {
    const bounds = report.summary.uncertainty?.unknowns[unknown].lines[name].values;
    const x = { name: "distance", values: distances };
    find("#lines .charts").append(lineChart(`Line ${name}${of}`, x, [{ name: unknown, values, bounds }]));
    find("#lines").hidden = false;
  }
}

/** @param {"step" | "time" | "iterations" | "cells" | "dt" | keyof Times} key */
function stepColumn(key) {
  return report.steps.map((step) => step[key]);
}

function showHistories() {
  const { steps, totals, steady, readings } = report;
  if (steps.length < 2) return;
  const x = { name: steady ? "step" : "t", values: stepColumn(steady ? "step" : "time"), whole: steady };
  const columns = readings.names.map((name, column) => ({ name, values: readings.rows.map((row) => row[column]) }));
  const byName = new Map(columns.map(({ name, values }) => [name, values]));
  /** @param {string} title @param {string} prefix */
  function readingsChart(title, prefix, suffix = "", most = Infinity) {
    const chosen = columns.filter(({ name }) => name.startsWith(prefix) && name.endsWith(suffix)).slice(0, most);
    const label = (/** @type {string} */ name) => name.slice(prefix.length, name.length - suffix.length);
    const series = chosen.map(({ name, values }) =>
      ({ name: label(name), values, bounds: byName.get(`uncertainty.${name}`) }));
    return series.length > 0 ? lineChart(title, x, series) : "";
  }
  /** @param {string} title @param {"iterations" | "cells"} name */
  function countChart(title, name) {
    const values = stepColumn(name);
    return lineChart(title, x, [{ name, values }], { range: extent([0, 1, ...values]), whole: true });
  }
  find("#histories .charts").append(
    ...unknowns.flatMap(({ prefix, of }) => [
      readingsChart(`Probes${of}`, `${prefix}probes.`),
      readingsChart(`Inflow${of}`, `${prefix}inflow.`),
      readingsChart(`Total inflow${of}`, `${prefix}total_inflow.`),
      readingsChart(`Means${of} in the regions`, `${prefix}regions.`, ".mean", MOST_REGIONS),
    ]),
    countChart("Most iterations of a solve", "iterations"),
    countChart("Cells", "cells"),
    steady ? "" : lineChart("Step size", x, [{ name: "dt", values: stepColumn("dt") }], { logarithmic: true }),
  );
  if (steps.length < totals.steps) {
    find("#thinned").textContent =
      `The charts show ${formatCount(steps.length)} of ${formatCount(totals.steps)} steps; steps.csv has them all.`;
  }
  find("#histories").hidden = false;
}

function wallTimeTable() {
  const { adapt_s, assemble_s, update_s, solve_s, output_s } = report.totals;
  const { wall_s: wall, estimate_s: estimate } = report.summary;
  const other = Math.max(0, wall - adapt_s - assemble_s - update_s - solve_s - output_s - estimate);
  const steps = { adapt: adapt_s, assemble: assemble_s, update: update_s, solve: solve_s, output: output_s };
  const parts = { ...steps, estimate, other };
  return table("Where the wall time went", Object.entries(parts).map(([name, seconds]) => {
    const bar = html("div", "bar");
    bar.style.width = formatShare(seconds, wall);
    return [name, formatSeconds(seconds), formatShare(seconds, wall), bar];
  }));
}

function showTiming() {
  const { steps, totals } = report;
  if (steps.length === 0) return;
  const share = formatShare(totals.update_s, totals.solve_s);
  const laterShare = formatShare(totals.update_s - steps[0].update_s, totals.solve_s - steps[0].solve_s);
  const later = steps.length > 1 && steps[0].step === 1 ? `, and ${laterShare} after the first step` : "";
  find("#update-share").textContent = `Updating the preconditioner took ${share} of the solves' time${later}.`;
  const series = /** @type {const} */ (["solve", "update"]).map((name) =>
    ({ name, values: stepColumn(`${name}_s`).map((seconds) => 1000 * seconds) }));
  const x = { name: "step", values: stepColumn("step"), whole: true };
  const chart = lineChart("Update against solve, in ms", x, series, { logarithmic: true });
  find("#timing .charts").append(chart, wallTimeTable());
  find("#timing").hidden = false;
}

function showCase() {
  find("#overrides").textContent = report.overrides.map((assignment) => `--set ${assignment}`).join("\n");
  find("#case").textContent = report.case;
}

showHeader();
showSolution();
showEvents();
unknowns.forEach(showResults);
unknowns.forEach(showLines);
showHistories();
showTiming();
showCase();
