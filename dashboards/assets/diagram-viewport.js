// Zoom and pan, by wheel, drag and pinch.
(() => {
  const parts = ((window.psdkDiagram ??= {}).parts ??= {});
  const LARGEST_FIT = 1.8;
  const LARGEST = 6;
  // A press that moves less than this is a tap.
  const TAP_PX = 6;
  // When it zooms in, this much of the drawing's edge may be pulled into view.
  const OVERSHOOT_PX = 60;

  // `extentFor(width, height)` readies the drawing for such a space, and gives its size.
  function viewport(frame, scene, { extentFor, onTap, signal }) {
    const pointers = new Map();
    let [width, height, extent] = [0, 0, null];
    let [x, y, scale, fitted] = [0, 0, 1, 1];
    let [zoomed, moved] = [false, 0];

    function held(offset, space, size) {
      const spare = space - size * scale;
      if (!zoomed) return spare / 2;
      const lowest = Math.min(spare, 0) - OVERSHOOT_PX;
      return Math.min(Math.max(offset, lowest), Math.max(spare, 0) + OVERSHOOT_PX);
    }

    function apply() {
      [x, y] = [held(x, width, extent.width), held(y, height, extent.height)];
      scene.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
      parts.set(frame, "data-zoomed", zoomed && "");
    }

    function measure() {
      const [wide, high] = [frame.clientWidth, frame.clientHeight];
      // A hidden page has no size, and keeps the view that it had.
      if (extent && !(wide && high)) return;
      [x, y] = [x + (wide - width) / 2, y + (high - height) / 2];
      [width, height] = [wide || 1, high || 1];
      if (!zoomed) extent = extentFor(width, height);
      fitted = Math.min(width / extent.width, height / extent.height, LARGEST_FIT);
      if (!zoomed) scale = fitted;
      apply();
    }

    function fit() {
      zoomed = false;
      measure();
    }

    function zoom(factor, [aboutX, aboutY] = [width / 2, height / 2]) {
      const next = Math.min(scale * factor, LARGEST);
      if (next <= fitted * 1.001) return fit();
      x = aboutX - ((aboutX - x) * next) / scale;
      y = aboutY - ((aboutY - y) * next) / scale;
      [scale, zoomed] = [next, true];
      apply();
    }

    function pan(east, south) {
      [x, y] = [x + east, y + south];
      apply();
    }

    function reveal(node) {
      const [box, view] = [node.getBoundingClientRect(), frame.getBoundingClientRect()];
      const shift = (low, high) =>
        box[low] >= view[low] && box[high] <= view[high]
          ? 0
          : (view[low] + view[high] - box[low] - box[high]) / 2;
      pan(shift("left", "right"), shift("top", "bottom"));
    }

    function local(event) {
      const view = frame.getBoundingClientRect();
      return [event.clientX - view.left, event.clientY - view.top];
    }

    function grip() {
      const [one, other = one] = pointers.values();
      const middle = [(one[0] + other[0]) / 2, (one[1] + other[1]) / 2];
      return { middle, spread: Math.hypot(one[0] - other[0], one[1] - other[1]) };
    }

    const canvas = scene.ownerSVGElement;
    const on = (target, type, act) => target.addEventListener(type, act, { signal, passive: false });
    on(canvas, "wheel", (event) => {
      // With nothing left to zoom out, the wheel scrolls the page.
      if (!event.deltaY || (!zoomed && event.deltaY > 0 && !event.ctrlKey)) return;
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
      zoom(2 ** (-Math.min(Math.max(pixels, -200), 200) / 400), local(event));
    });
    on(canvas, "pointerdown", (event) => {
      if (event.button) return;
      moved = pointers.size ? Infinity : 0;
      pointers.set(event.pointerId, local(event));
    });
    on(window, "pointermove", (event) => {
      if (!pointers.has(event.pointerId)) return;
      const before = grip();
      pointers.set(event.pointerId, local(event));
      const { middle, spread } = grip();
      const [east, south] = [middle[0] - before.middle[0], middle[1] - before.middle[1]];
      moved += Math.hypot(east, south);
      pan(east, south);
      if (spread && before.spread) zoom(spread / before.spread, middle);
    });
    for (const type of ["pointerup", "pointercancel"]) {
      on(window, type, (event) => pointers.delete(event.pointerId));
    }
    on(canvas, "click", (event) => {
      if (moved < TAP_PX || !event.detail) onTap(event);
    });

    const resizes = new ResizeObserver(measure);
    resizes.observe(frame);
    signal.addEventListener("abort", () => resizes.disconnect());
    measure();
    return { zoom, fit, reveal };
  }

  Object.assign(parts, { viewport });
})();
