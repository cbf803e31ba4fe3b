// Zoom and pan, by wheel, drag, pinch and keys.
(() => {
  const parts = ((window.psdkDiagram ??= {}).parts ??= {});
  const LARGEST = 6;
  // Below ILLEGIBLE no name can be read, so the diagram opens on a part, at about LEGIBLE.
  const ILLEGIBLE = 0.5;
  const LEGIBLE = 0.9;
  // A press that moves less than this is a tap.
  const TAP_PX = 6;
  // While zoomed in, the view may be dragged this far past the drawing's edge.
  const OVERSHOOT_PX = 60;
  const STEP_PX = 120;

  // `draw(fold, stretch)` fills the scene. `entry` is the height of the westernmost track.
  function viewport(frame, scene, { folds, entry, draw, locator, onTap, signal }) {
    const pointers = new Map();
    let [width, height, extent] = [0, 0, null];
    let [x, y, scale, fitted] = [0, 0, 1, 1];
    // The view follows the size of its frame until the user zooms or pans.
    let [zoomed, chosen, moved] = [false, false, 0];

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
      locator.frame([-x, -y, width - x, height - y].map((edge) => edge / scale));
    }

    function use(next) {
      if (next.fold !== extent?.fold || next.stretch !== extent.stretch) draw(next.fold, next.stretch);
      extent = next;
    }

    function openOnAPart() {
      const [fold] = folds;
      use({ fold, stretch: 1, width: fold.width, height: fold.height });
      const room = height - parts.LOCATOR_PX;
      scale = Math.min(Math.max(room / fold.height, 0.9 * LEGIBLE), 1);
      [x, y] = [Math.max((width - fold.width * scale) / 2, 0), room / 2 - (entry + fold.shifts[0][1]) * scale];
      const spare = room - fold.height * scale;
      y = spare > 0 ? spare / 2 : Math.min(Math.max(y, spare), 0);
    }

    function measure() {
      const [wide, high] = [frame.clientWidth, frame.clientHeight];
      // A hidden page has no size, and keeps the view that it had.
      if (extent && (!(wide && high) || (wide === width && high === height))) return;
      [x, y] = [x + (wide - width) / 2, y + (high - height) / 2];
      [width, height] = [wide || 1, high || 1];
      arrange();
    }

    function arrange() {
      const whole = parts.fitting(folds, width, height);
      fitted = whole.scale;
      if (!chosen) zoomed = fitted < ILLEGIBLE;
      if (!zoomed) {
        use(whole);
        scale = fitted;
      } else if (!chosen) openOnAPart();
      locator.resize(extent, width);
      apply();
    }

    function fit() {
      [zoomed, chosen] = [false, true];
      arrange();
    }

    function zoom(factor, [aboutX, aboutY] = [width / 2, height / 2]) {
      const next = Math.min(scale * factor, LARGEST);
      if (next <= fitted * 1.001) return fit();
      x = aboutX - ((aboutX - x) * next) / scale;
      y = aboutY - ((aboutY - y) * next) / scale;
      [scale, zoomed, chosen] = [next, true, true];
      apply();
    }

    function pan(east, south) {
      if (!zoomed || !(east || south)) return;
      [x, y, chosen] = [x + east, y + south, true];
      apply();
    }

    const centre = (atX, atY) => {
      const fits = extent.height * scale <= height;
      pan(width / 2 - atX * scale - x, fits ? 0 : height / 2 - atY * scale - y);
    };

    function reveal(node) {
      if (scale < ILLEGIBLE) zoom(LEGIBLE / scale);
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

    // These keys act only on focus by Tab: after a click, the page has other uses for them.
    const KEYS = new Map([
      ["ArrowLeft", () => pan(STEP_PX, 0)],
      ["ArrowRight", () => pan(-STEP_PX, 0)],
      ["ArrowUp", () => pan(0, STEP_PX / 2)],
      ["ArrowDown", () => pan(0, -STEP_PX / 2)],
      ["+", () => zoom(1.5)],
      ["=", () => zoom(1.5)],
      ["-", () => zoom(1 / 1.5)],
      ["0", fit],
    ]);
    on(canvas, "mousedown", (event) => {
      event.preventDefault();
      document.activeElement?.blur();
    });
    on(canvas, "keydown", (event) => {
      const idle = event.key.startsWith("Arrow") && (!zoomed || event.shiftKey);
      if (!KEYS.has(event.key) || idle || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      KEYS.get(event.key)();
    });

    const resizes = new ResizeObserver(measure);
    resizes.observe(frame);
    signal.addEventListener("abort", () => resizes.disconnect());
    measure();
    return { zoom, fit, centre, reveal };
  }

  Object.assign(parts, { viewport });
})();
