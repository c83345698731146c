// The run's data, and how its numbers and text are put on the page.
/* exported report, unknowns, decodeBlocks, decodeTriangles, extent, html */
/* exported formatNumber, formatWithin, formatCount, formatSeconds, formatShare */
"use strict";

/**
 * @typedef {number | null} Value Null stands for a number that is not finite.
 * @typedef {[number, number]} Interval
 * @typedef {Record<"adapt_s" | "assemble_s" | "update_s" | "solve_s" | "output_s", number>} Times
 * @typedef {Times & Record<"step" | "time" | "dt" | "cells" | "iterations", number>
 *   & {method: string, preconditioner: string}} Step
 * @typedef {{axes: number[], coarsened: boolean, blocks: string, triangles?: string, values: string}} Plane
 * @typedef {Record<"step" | "time" | "cells" | "finest" | "min" | "max", number>
 *   & {planes: Plane[], others?: Snapshot[]}} Snapshot
 * @typedef {{level: number, start: number[], size: number[], values: number[]}} Block
 *   Its start and size are shares of the domain along the plane's axes.
 * @typedef {{level: number, corners: number[][], value: number}} Triangle Its corners are such shares too.
 * @typedef {{gaps: Interval[], edges: number[]}} Marks Along a line: what is cut out, and where regions end.
 * @typedef {Marks & {planes: string[][]}} Outlines For each plane, a PNG of what is cut out and one of the lines.
 *
 * @typedef {{u_min: Value, u_max: Value, integral: Value, initial_integral: Value, volume: Value,
 *   probes: Record<string, Value>, inflow: Record<string, Value>, error?: Record<"l1" | "l2" | "max", Value>,
 *   total_inflow?: Record<string, Value>, regions: Record<string, Record<string, Value>>,
 *   lines: Record<string, {distances: number[], values: Value[]}>,
 *   balance: Record<"stored" | "inflow" | "sources" | "defect", Value>}} State
 * @typedef {{status: string, message?: string, title: string, version: string, threads: number, lanes: string,
 *   end_time: number, wall_s: number, peak_bytes: Value, unknowns: Record<string, State>, estimate_s: number,
 *   events: Record<string, Value>, warnings: {code: string, message: string}[],
 *   uncertainty: {unknowns: Record<string, {l2: number, lines: Record<string, {values: Value[]}>}>} | null}} Summary
 */

/**
 * @type {{case: string, overrides: string[], figures: Record<string, string>, steady: boolean, summary: Summary,
 *   totals: Times & {steps: number}, steps: Step[], readings: {names: string[], rows: Value[][]},
 *   domain: Record<"lower" | "upper" | "roots", number[]>, snapshots: Snapshot[], outlines: Outlines[],
 *   has_cutouts: boolean, unknowns: [string, string][]}}
 */
const report = JSON.parse(find("#data").textContent);

/** Each unknown. `prefix` starts the keys of its figures, and `of` tells its headings from the others'. */
const unknowns = report.unknowns.map(([name, prefix]) => ({
  name,
  prefix,
  of: prefix && ` of ${name}`,
  state: Object.hasOwn(report.summary.unknowns, name) ? report.summary.unknowns[name] : undefined,
}));

const BLOCK_SIDE = 4;
const LARGEST_CODE = 65535;

/** @param {string} base64 */
function decodeBytes(base64) {
  const letters = atob(base64);
  return new DataView(new Uint8Array(letters.length).map((_, k) => letters.charCodeAt(k)).buffer);
}

/** @param {Snapshot} snapshot @param {Plane} plane @returns {Block[]} */
function decodeBlocks({ min, max }, plane) {
  const places = decodeBytes(plane.blocks);
  const codes = decodeBytes(plane.values);
  const cells = BLOCK_SIDE ** plane.axes.length;
  return Array.from({ length: places.byteLength / 12 }, (_, block) => {
    const [level, ...index] = [0, 4, 8].map((byte) => places.getUint32(12 * block + byte, true));
    const size = plane.axes.map((axis) => 1 / (report.domain.roots[axis] * 2 ** (level - 1)));
    const values = [];
    for (let cell = block * cells; cell < (block + 1) * cells; cell++) {
      values.push(between([min, max], codes.getUint16(2 * cell, true) / LARGEST_CODE));
    }
    return { level, start: size.map((width, k) => index[k] * width), size, values };
  });
}

/** @param {Snapshot} snapshot @param {Plane} plane @returns {Triangle[]} */
function decodeTriangles({ min, max }, plane) {
  const places = decodeBytes(plane.triangles ?? "");
  const codes = decodeBytes(plane.values);
  return Array.from({ length: places.byteLength / 14 }, (_, triangle) => {
    const word = (/** @type {number} */ k) => places.getUint16(14 * triangle + 2 * k, true);
    const corners = [0, 2, 4].map((k) => [word(k) / LARGEST_CODE, word(k + 1) / LARGEST_CODE]);
    return { level: word(6), corners, value: between([min, max], codes.getUint16(2 * triangle, true) / LARGEST_CODE) };
  });
}

/** Halves keep the widest intervals from overflowing. @param {Interval} interval @param {number} share */
function between([low, high], share) {
  return 2 * (low / 2 + (high / 2 - low / 2) * share);
}

/** The least and the greatest, which are infinite if there are none. @param {Value[]} values @returns {Interval} */
function extent(values) {
  const known = values.filter((value) => value !== null);
  return [known.reduce((a, b) => Math.min(a, b), Infinity), known.reduce((a, b) => Math.max(a, b), -Infinity)];
}

/** @param {number} value */
function decade(value) {
  return Math.floor(Math.log10(Math.abs(value)));
}

/** @param {Value | undefined} value */
function formatNumber(value, digits = 6) {
  if (typeof value !== "number" || !Number.isFinite(value)) return "not finite";
  const rounded = Number(value.toPrecision(digits));
  const plain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6);
  return (plain ? String(rounded) : rounded.toExponential().replace("e+", "e")).replaceAll("-", "−");
}

/**
 * With as many more digits as it takes to tell the values of an interval apart.
 * @param {Value | undefined} value @param {Interval} interval
 */
function formatWithin(value, [low, high], digits = 4) {
  if (!value || !(high > low)) return formatNumber(value);
  return formatNumber(value, Math.min(16, digits + Math.max(0, decade(value) - decade(high - low))));
}

/** @param {number} count */
function formatCount(count) {
  return count.toLocaleString("en");
}

/** @param {number} seconds */
function formatSeconds(seconds) {
  return seconds < 1 ? `${formatNumber(1000 * seconds, 3)} ms` : `${formatNumber(seconds, seconds < 1000 ? 3 : 6)} s`;
}

/** @param {number} part @param {number} whole */
function formatShare(part, whole) {
  return whole > 0 ? `${((100 * part) / whole).toFixed(1)}%` : "–";
}

/** @param {string} selector */
function find(selector) {
  return /** @type {HTMLElement} */ (document.querySelector(selector));
}

/**
 * Strings among the children become text, never markup.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {string} className @param {(Node | string)[]} children
 */
function html(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}
