// The solution through time: a line in 1D, a colour map in 2D, and three slices in 3D.
/* exported showSolution */

const AXIS_NAMES = ["x", "y", "z"];
const PLAY_INTERVAL_MS = 140; // Slow enough to follow the mesh from state to state.
const CANVAS_DENSITY = 2; // Canvas pixels for each of the page, so that maps are sharp on dense screens.
const THINNEST_MAP = 40; // A side of fewer pixels is stretched.
const OUTLINE_OPACITY = 0.6; // White at this opacity still shows on yellow, the lightest colour of the scale.
const FADING_PIXELS = 40; // The outline of a smaller shape fades, so as not to hide the solution.
const MAP_MARGIN = { left: 58, top: 26, right: 16, bottom: 40 };
const VIRIDIS_STOPS = [
  [68, 1, 84], [72, 24, 106], [71, 45, 123], [66, 64, 134], [59, 82, 139], [51, 99, 141], [44, 114, 142],
  [38, 130, 142], [33, 145, 140], [31, 160, 136], [40, 174, 128], [63, 188, 115], [94, 201, 98], [132, 212, 75],
  [173, 220, 48], [216, 226, 25], [253, 231, 37],
];
const VIRIDIS = Array.from({ length: 256 }, (_, shade) => {
  const place = (shade / 255) * (VIRIDIS_STOPS.length - 1);
  const [below, above] = [VIRIDIS_STOPS[Math.floor(place)], VIRIDIS_STOPS[Math.ceil(place)]];
  return `rgb(${below.map((channel, k) => Math.round(between([channel, above[k]], place % 1)))})`;
});

/** For each of the report's outlines and each plane, its two pictures. */
const overlays = report.outlines.map(({ planes }) => planes.map((pictures) =>
  pictures.map((base64) => Object.assign(new Image(), { src: `data:image/png;base64,${base64}` }))));

/** The number of the unknown that is shown. */
function chosen() {
  return /** @type {HTMLSelectElement} */ (find("#unknown")).selectedIndex;
}

/** Its place among the outlines. Shapes that do not move have only one. @param {Snapshot} snapshot */
function outlinesOf(snapshot) {
  return Math.min(report.snapshots.findIndex(({ step }) => step === snapshot.step), report.outlines.length - 1);
}

/** @param {number} axis @returns {Interval} */
function domainAlong(axis) {
  return [report.domain.lower[axis], report.domain.upper[axis]];
}

/** @param {number} axis @param {number} share */
function formatPosition(axis, share) {
  return `${AXIS_NAMES[axis]} = ${formatWithin(between(domainAlong(axis), share), domainAlong(axis))}`;
}

/** The drawn length of each axis. All have one scale, unless that would leave a mere sliver. */
function mapLengths() {
  const spans = report.domain.lower.map((low, axis) => report.domain.upper[axis] - low);
  const room = spans.length === 2 ? [860, 460] : [250, 250, 250];
  const scale = Math.min(...spans.map((span, axis) => room[axis] / span));
  const thin = spans.map((span) => span * scale < THINNEST_MAP);
  const lengths = spans.map((span, axis) => (thin[axis] ? 3 * THINNEST_MAP : Math.round(span * scale)));
  return { lengths, stretched: AXIS_NAMES.filter((_, axis) => thin[axis]) };
}

/** A canvas over a drawing of its axes; the two shrink together. @param {Box} box @param {SVGElement[]} axes */
function framedCanvas(box, axes) {
  const [width, height] = [box.left + box.width + MAP_MARGIN.right, box.top + box.height + MAP_MARGIN.bottom];
  const canvas = html("canvas", "");
  [canvas.width, canvas.height] = [CANVAS_DENSITY * box.width, CANVAS_DENSITY * box.height];
  canvas.style.cssText = `left: ${(100 * box.left) / width}%; width: ${(100 * box.width) / width}%;
    top: ${(100 * box.top) / height}%; height: ${(100 * box.height) / height}%`;
  const frame = html("div", "map", svg("svg", { viewBox: `0 0 ${width} ${height}` }, ...axes), canvas);
  frame.style.width = `${width}px`;
  return { frame, canvas, context: /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d")) };
}

/** @param {Scale} colours @param {number} height */
function colourBar(colours, height) {
  const box = { left: MAP_MARGIN.left + 14, top: MAP_MARGIN.top, width: 14, height };
  const { frame, canvas, context } = framedCanvas(box, verticalAxis(box, colours, unknowns[chosen()].name, "tick"));
  VIRIDIS.forEach((colour, shade) => {
    context.fillStyle = colour;
    context.fillRect(0, 0, canvas.width, Math.round(canvas.height * (1 - shade / VIRIDIS.length)));
  });
  return frame;
}

/** @param {number} value @param {Scale} colours */
function shadeOf(value, colours) {
  return VIRIDIS[Math.round(255 * Math.min(1, Math.max(0, colours.share(value))))];
}

/** @param {number} pixels The size of a shape. */
function outlineOf(pixels) {
  return `rgb(255 255 255 / ${OUTLINE_OPACITY * Math.min(1, pixels / FADING_PIXELS)})`;
}

/** @param {CanvasRenderingContext2D} context @param {Block[]} blocks @param {Scale} colours */
function paintBlocks(context, blocks, colours, outlined = false) {
  const { width, height } = context.canvas;
  const faces = Array.from({ length: BLOCK_SIDE + 1 }, (_, face) => face / BLOCK_SIDE);
  for (const { start, size, values } of blocks) {
    // Whole pixels leave no gaps between cells.
    const xs = faces.map((face) => Math.round((start[0] + face * size[0]) * width));
    const ys = faces.map((face) => Math.round((1 - start[1] - face * size[1]) * height));
    values.forEach((value, cell) => {
      const [i, j] = [cell % BLOCK_SIDE, Math.floor(cell / BLOCK_SIDE)];
      context.fillStyle = shadeOf(value, colours);
      context.fillRect(xs[i], ys[j + 1], xs[i + 1] - xs[i], ys[j] - ys[j + 1]);
    });
    if (!outlined) continue;
    const [left, top, across, down] = [xs[0], ys[BLOCK_SIDE], xs[BLOCK_SIDE] - xs[0], ys[0] - ys[BLOCK_SIDE]];
    context.fillStyle = outlineOf(Math.min(across, down));
    context.fillRect(left, top, across, CANVAS_DENSITY);
    context.fillRect(left, top, CANVAS_DENSITY, down);
  }
}

/**
 * Blanks what is cut out, and draws the outlines.
 * @param {CanvasRenderingContext2D} context @param {HTMLImageElement[]} pictures
 */
function paintShapes(context, pictures) {
  pictures.forEach((picture, layer) => {
    context.globalCompositeOperation = layer === 0 ? "destination-out" : "source-over";
    context.drawImage(picture, 0, 0, context.canvas.width, context.canvas.height);
  });
}

/** Twice the signed area. @param {number[][]} corners */
function turn([a, b, c]) {
  return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]);
}

/** @param {CanvasRenderingContext2D} context @param {Triangle[]} triangles @param {Scale} colours */
function paintTriangles(context, triangles, colours, outlined = false) {
  const { width, height } = context.canvas;
  const trace = (/** @type {number[][]} */ corners) => {
    context.beginPath();
    for (const [x, y] of corners) context.lineTo(x * width, (1 - y) * height);
    context.closePath();
  };
  context.lineJoin = "round";
  for (const { corners, value } of triangles) {
    // A stroke of its own colour closes the gaps between triangles.
    context.fillStyle = context.strokeStyle = shadeOf(value, colours);
    trace(corners);
    context.fill();
    context.stroke();
  }
  for (const { corners } of outlined ? triangles : []) {
    context.strokeStyle = outlineOf(Math.sqrt(Math.abs(turn(corners)) * width * height) / 1.5);
    trace(corners);
    context.stroke();
  }
}

/** @param {Triangle[]} triangles @param {number[]} point */
function triangleAt(triangles, point) {
  return triangles.find(({ corners }) => {
    const turns = corners.map((corner, k) => turn([corner, corners[(k + 1) % 3], point]));
    return turn(corners) !== 0 && turns.every((each) => each * turn(corners) >= 0);
  });
}

/** @param {Block[]} blocks @param {number[]} point Shares of the domain, below 1. */
function cellAt(blocks, point) {
  for (const { level, start, size, values } of blocks) {
    const [i, j] = point.map((share, k) => Math.floor((BLOCK_SIDE * (share - start[k])) / size[k]));
    if (Math.min(i, j) >= 0 && Math.max(i, j) < BLOCK_SIDE) return { level, value: values[i + BLOCK_SIDE * j] };
  }
  return null;
}

/** @param {Snapshot} snapshot @param {Plane} plane @param {Scale} colours @param {boolean} outlined */
function colourMap(snapshot, plane, colours, outlined) {
  const { lengths } = mapLengths();
  const [first, second] = plane.axes;
  const box = { left: MAP_MARGIN.left, top: MAP_MARGIN.top, width: lengths[first], height: lengths[second] };
  const slice = lengths.length === 3 ? `, in the slice ${formatPosition(3 - first - second, 0.5)}` : "";
  const { frame, canvas, context } = framedCanvas(box, [
    ...horizontalAxis(box, linearScale(domainAlong(first), Math.max(2, box.width / 50)), AXIS_NAMES[first] + slice),
    ...verticalAxis(box, linearScale(domainAlong(second), Math.max(2, box.height / 45)), AXIS_NAMES[second], "tick"),
  ]);
  const [blocks, triangles] = [decodeBlocks(snapshot, plane), decodeTriangles(snapshot, plane)];
  paintBlocks(context, blocks, colours, outlined);
  paintTriangles(context, triangles, colours, outlined);
  paintShapes(context, overlays[outlinesOf(snapshot)]?.[snapshot.planes.indexOf(plane)] ?? []);
  canvas.role = "img";
  canvas.ariaLabel = `u over ${AXIS_NAMES[first]} and ${AXIS_NAMES[second]}`;
  canvas.addEventListener("pointerleave", () => find("#pointed").replaceChildren());
  canvas.addEventListener("pointermove", (event) => {
    const { left, bottom, width, height } = canvas.getBoundingClientRect();
    const point = [(event.clientX - left) / width, (bottom - event.clientY) / height];
    const cell = cellAt(blocks, point) ?? triangleAt(triangles, point);
    const opacity = () => context.getImageData(point[0] * canvas.width, (1 - point[1]) * canvas.height, 1, 1).data[3];
    if (!cell || (report.has_cutouts && opacity() === 0)) return find("#pointed").replaceChildren();
    const position = plane.axes.map((axis, k) => formatPosition(axis, point[k])).join(", ");
    const value = formatWithin(cell.value, [snapshot.min, snapshot.max]);
    find("#pointed").textContent = `u = ${value} in the cell at ${position}, level ${cell.level}`;
  });
  return frame;
}

/** @param {Snapshot} snapshot @param {Interval} range @param {boolean} outlined */
function colourMaps(snapshot, range, outlined) {
  const colours = linearScale(range, 8);
  const maps = snapshot.planes.map((plane) => colourMap(snapshot, plane, colours, outlined));
  return [...maps, colourBar(colours, Math.max(160, ...mapLengths().lengths.slice(1)))];
}

/** @param {Snapshot} snapshot @param {Interval} range @param {boolean} withLevels */
function profiles(snapshot, range, withLevels) {
  const blocks = decodeBlocks(snapshot, snapshot.planes[0]).sort((a, b) => a.start[0] - b.start[0]);
  const positions = (/** @type {number[]} */ shares) => ({
    name: "x",
    range: domainAlong(0),
    marks: report.outlines[outlinesOf(snapshot)],
    values: blocks.flatMap(({ start, size }) => shares.map((at) => between(domainAlong(0), start[0] + at * size[0]))),
  });
  const centres = positions(Array.from({ length: BLOCK_SIDE }, (_, cell) => (cell + 0.5) / BLOCK_SIDE));
  const u = { name: unknowns[chosen()].name, values: blocks.flatMap(({ values }) => values) };
  const profile = lineChart("Profile", centres, [u], { range, width: 1072, height: 330 });
  if (!withLevels) return [profile];
  // Just inside each face, so that the point nearest the pointer is one of the block under it.
  const places = [1e-7, ...(report.has_cutouts ? [0.25, 0.5, 0.75] : []), 1 - 1e-7];
  const levels = { name: "level", values: blocks.flatMap(({ level }) => places.map(() => level)) };
  const levelRange = extent([1, ...report.snapshots.map(({ finest }) => finest)]);
  const options = { range: levelRange, whole: true, width: 1072, height: 160 };
  return [profile, lineChart("Level of the mesh", positions(places), [levels], options)];
}

/** @param {Snapshot} snapshot */
function describeState(snapshot) {
  const [min, max] = [snapshot.min, snapshot.max].map((value) => formatWithin(value, [snapshot.min, snapshot.max]));
  const mesh = `${formatCount(snapshot.cells)} cells · finest level ${snapshot.finest}`;
  find("#moment").textContent = report.steady ? `step ${snapshot.step}` : `t = ${formatNumber(snapshot.time)}`;
  find("#slider").ariaValueText = find("#moment").textContent;
  const values = `${unknowns[chosen()].name} from ${min} to ${max}`;
  find("#state").textContent = `${report.steady ? "" : `step ${snapshot.step} · `}${mesh} · ${values}`;
  const caveats = [`Values are rounded to 1/${formatCount(LARGEST_CODE)} of the state's range.`];
  const { stretched } = mapLengths();
  if (stretched.length > 0) caveats.push(`Not to scale: stretched along ${stretched.join(" and ")}.`);
  if (snapshot.planes.some((plane) => plane.coarsened)) {
    const how = snapshot.planes.some((plane) => plane.triangles)
      ? "The smallest triangles are merged into their neighbours"
      : "The finest blocks are shown by their parents' means";
    caveats.push(`${how}, to keep this file small.`);
  }
  find("#caveats").textContent = caveats.join(" ");
}

function showSolution() {
  const states = report.snapshots.map((first) => [first, ...(first.others ?? [])]);
  const snapshots = states.filter((all) => all.every(({ min, max }) => Number.isFinite(min) && Number.isFinite(max)));
  if (snapshots.length === 0) return;
  find("#unknown").append(...unknowns.map(({ name }) => html("option", "", name)));
  find("#choice").hidden = unknowns.length === 1;
  const [slider, mesh, rangeChoice] = /** @type {HTMLInputElement[]} */ (["#slider", "#mesh", "#range"].map(find));
  const play = find("#play");
  const last = snapshots.length - 1;
  const isLine = report.domain.lower.length === 1;
  let timer = 0;

  function draw() {
    const snapshot = snapshots[slider.valueAsNumber][chosen()];
    const overall = extent(snapshots.map((all) => all[chosen()]).flatMap(({ min, max }) => [min, max]));
    const range = rangeChoice.value === "all" ? overall : extent([snapshot.min, snapshot.max]);
    find("#views").replaceChildren(...(isLine ? profiles : colourMaps)(snapshot, range, mesh.checked));
    find("#pointed").replaceChildren();
    describeState(snapshot);
  }
  function pause() {
    clearTimeout(timer);
    timer = 0;
    play.textContent = "Play";
  }
  function advance() {
    slider.valueAsNumber = (slider.valueAsNumber + 1) % snapshots.length;
    draw();
    play.textContent = "Pause";
    if (slider.valueAsNumber === last) pause();
    else timer = setTimeout(advance, PLAY_INTERVAL_MS);
  }

  slider.max = String(last);
  slider.valueAsNumber = last;
  for (const control of [play, slider, rangeChoice]) control.toggleAttribute("disabled", last === 0);
  for (const control of [slider, mesh, rangeChoice, find("#unknown")]) control.addEventListener("input", draw);
  slider.addEventListener("input", pause);
  play.addEventListener("click", () => (timer ? pause() : advance()));
  find("#views").classList.toggle("lines", isLine);
  find("#solution").hidden = false;
  // The pictures of the shapes are ready once the page has loaded.
  if (overlays.flat().length > 0) addEventListener("load", draw);
  else draw();
}
