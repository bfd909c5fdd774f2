"use strict";
// Draws what `_map.py` describes. The view is a centre and a scale, in pixels for each grid step.
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("map-data").textContent);
  const canvas = byId("map"), pen = canvas.getContext("2d"), slider = byId("time");
  const view = { x: 0, y: 0, scale: 1 };
  let chosen = null, waiting = false;

  function summed(steps, stride) {
    const values = Float64Array.from(steps);
    for (let i = stride; i < values.length; i++) values[i] += values[i - stride];
    return values;
  }
  const line = (steps) => summed(steps, 2);
  for (const each of data.individuals) {
    each.path = line(each.path);
    each.time = summed(each.time, 1);
    each.rings = each.rings.map(line);
  }
  const pooled = data.pooled.map((rings) => rings.map(line));
  const land = data.land.map(([isLand, ring]) => [isLand, line(ring)]);

  const across = (x) => (x - view.x) * view.scale + canvas.clientWidth / 2;
  const down = (y) => (view.y - y) * view.scale + canvas.clientHeight / 2;

  function trace(lines) {
    pen.beginPath();
    for (const xy of lines) {
      for (let i = 0; i < xy.length; i += 2) pen[i ? "lineTo" : "moveTo"](across(xy[i]), down(xy[i + 1]));
    }
  }
  function paint(fill, stroke, alpha = 1, width = 1) {
    Object.assign(pen, { globalAlpha: alpha, lineWidth: width, fillStyle: fill, strokeStyle: stroke });
    if (fill) pen.fill("evenodd");
    if (stroke) pen.stroke();
  }
  function dots(xy, radius, fill) {
    for (let i = 0; i < xy.length; i += 2) {
      pen.beginPath();
      pen.arc(across(xy[i]), down(xy[i + 1]), radius, 0, 2 * Math.PI);
      paint(fill, "#222");
    }
  }
  function label(text, x, y) {
    Object.assign(pen, { globalAlpha: 1, font: "13px sans-serif", lineWidth: 3 });
    Object.assign(pen, { strokeStyle: "white", fillStyle: "#222" });
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }

  function scaleBar() {
    const most = (canvas.clientWidth / 4 / view.scale) * data.cell;
    const decade = 10 ** Math.floor(Math.log10(most));
    const length = [5, 2, 1].map((step) => step * decade).find((each) => each <= most);
    const [number, unit] = !data.metres ? [length, "units"] : length < 1000 ? [length, "m"] : [length / 1000, "km"];
    pen.beginPath();
    pen.rect(12, canvas.clientHeight - 14, (length / data.cell) * view.scale, 3);
    paint("#222");
    label(`${number.toLocaleString("en", { maximumSignificantDigits: 1 })} ${unit}`, 12, canvas.clientHeight - 20);
  }

  // The path so far, and where the individual is now if it is being tracked.
  function until(each, now) {
    const next = each.time.findIndex((time) => time > now);
    if (next <= 0) return [next ? each.path : [], null];
    const share = (now - each.time[next - 1]) / (each.time[next] - each.time[next - 1]);
    const at = [0, 1].map((i) => (1 - share) * each.path[2 * next - 2 + i] + share * each.path[2 * next + i]);
    return [[...each.path.subarray(0, 2 * next), ...at], at];
  }

  function draw() {
    waiting = false;
    const sharp = window.devicePixelRatio || 1;
    canvas.width = canvas.clientWidth * sharp;
    canvas.height = canvas.clientHeight * sharp;
    pen.scale(sharp, sharp);
    pen.lineJoin = "round";
    const boxes = (kind, state) =>
      new Set([...document.querySelectorAll(`[data-${kind}]${state}`)].map((box) => box.dataset[kind]));
    const on = boxes("layer", ":checked"), hidden = boxes("switch", ":not(:checked)");
    const shown = data.individuals.filter((each) => !hidden.has(each.switch));
    const strength = (each) => (chosen && each !== chosen ? 0.15 : 1);
    const now = (slider.value / slider.max) * data.ticks, whole = slider.value === slider.max;

    for (const [isLand, ring] of on.has("land") ? land : []) {
      trace([ring]);
      paint(isLand ? "#eee9dd" : "white", "#b5ad98");
    }
    for (const rings of on.has("pooled") ? pooled : []) {
      trace(rings);
      paint("#222", null, 0.13);
    }
    const heads = [];
    for (const each of shown) {
      const [path, head] = whole ? [each.path, null] : until(each, now);
      if (head) heads.push([each, head]);
      trace(on.has("paths") || each === chosen ? [path] : []);
      paint(null, each.colour, 0.6 * strength(each), 0.8);
    }
    for (const each of on.has("ranges") ? shown : []) {
      trace(each.rings);
      paint(null, each.colour, strength(each), 2);
    }
    for (const [name, radius, fill] of [["encounters", 3, "#f0e442"], ["stopovers", 4, "white"], ["colonies", 5, "#222"]]) {
      if (on.has(name)) dots(line(data[name]), radius, fill);
    }
    for (const [each, head] of heads) {
      dots(head, 6, each.colour);
      if (heads.length <= 20 || each === chosen) label(each.id, across(head[0]) + 9, down(head[1]) + 4);
    }
    scaleBar();

    const seconds = data.span[0] + (now / data.ticks) * (data.span[1] - data.span[0]);
    const date = () => new Date(1000 * seconds).toISOString().slice(0, 16).replace("T", " ") + " UTC";
    byId("when").value = whole ? "the whole study" : data.dated ? date() : `${Math.round(seconds)} s`;
    slider.setAttribute("aria-valuetext", byId("when").value);
  }
  function redraw() {
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
  }

  function frame(each) {
    chosen = each;
    const limits = [0, 1].map((axis) => {
      if (!each) return [0, data.size[axis]];
      const values = each.path.filter((_, i) => i % 2 === axis);
      return [Math.min(...values), Math.max(...values)];
    });
    [view.x, view.y] = limits.map(([low, high]) => (low + high) / 2);
    const [width, height] = limits.map(([low, high]) => Math.max(high - low, 10));
    view.scale = 0.88 * Math.min(canvas.clientWidth / width, canvas.clientHeight / height);
    byId("find").selectedIndex = data.individuals.indexOf(each) + 1;
    redraw();
  }
  function pan(right, lower) {
    view.x -= right / view.scale;
    view.y += lower / view.scale;
    redraw();
  }
  function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
    const [right, lower] = [x - canvas.clientWidth / 2, y - canvas.clientHeight / 2];
    pan(-right, -lower);
    view.scale = Math.min(Math.max(view.scale * factor, 1e-4), 50);
    pan(right, lower);
  }

  const fingers = new Map();
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
  });
  canvas.addEventListener("pointermove", (event) => {
    const was = fingers.get(event.pointerId), at = [event.offsetX, event.offsetY];
    if (!was) return;
    const other = [...fingers.values()].find((each) => each !== was);
    const apart = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) + 1;
    if (other) zoom(apart(at) / apart(was), ...other);
    else pan(at[0] - was[0], at[1] - was[1]);
    fingers.set(event.pointerId, at);
  });
  for (const name of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(name, (event) => fingers.delete(event.pointerId));
  }
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX, event.offsetY);
  }, { passive: false });
  const keys = {
    ArrowLeft: () => pan(60, 0), ArrowRight: () => pan(-60, 0),
    ArrowUp: () => pan(0, 60), ArrowDown: () => pan(0, -60),
    "+": () => zoom(1.5), "=": () => zoom(1.5), "-": () => zoom(1 / 1.5), 0: () => frame(null),
  };
  canvas.addEventListener("keydown", (event) => {
    if (!Object.hasOwn(keys, event.key) || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    keys[event.key]();
  });
  for (const [id, key] of [["closer", "+"], ["further", "-"], ["whole", 0]]) byId(id).addEventListener("click", keys[key]);
  byId("find").addEventListener("change", (event) => frame(data.individuals[event.target.selectedIndex - 1] || null));
  document.addEventListener("input", redraw);
  window.addEventListener("resize", redraw);
  frame(null);
})();
