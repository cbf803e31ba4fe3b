// While only a part of the diagram is in view, a strip shows which part, and where there is trouble.
(() => {
  const parts = ((window.psdkDiagram ??= {}).parts ??= {});
  const HEIGHT = 36;
  const EDGE = 7;
  // The strip is low, so it may draw the tracks this many times too long.
  const LONGER = 3;

  // `onPoint(x, y)` is called with a position in the drawing's coordinates.
  function locator(onPoint, signal) {
    const { svg, set, path, badge } = parts;
    const [tracks, shown, signs] = [path("dg-outline"), svg("rect", { class: "dg-shown" }), svg("g")];
    const node = svg("svg", { class: "dg-locator", height: HEIGHT, "aria-hidden": "true" }, shown, tracks, signs);
    const troubles = new Map();
    let [across, down] = [1, 1];
    const place = ([x, y]) => `translate(${EDGE + x * across} ${EDGE + y * down}) scale(.8)`;

    function point(event) {
      if (event.type === "pointerdown") node.setPointerCapture(event.pointerId);
      else if (!node.hasPointerCapture(event.pointerId)) return;
      const { left, top } = node.getBoundingClientRect();
      onPoint((event.clientX - left - EDGE) / across, (event.clientY - top - EDGE) / down);
    }
    for (const type of ["pointerdown", "pointermove"]) node.addEventListener(type, point, { signal });

    return {
      node,

      draw: (outline) => set(tracks, "d", outline),

      resize(extent, room) {
        down = (HEIGHT - 2 * EDGE) / extent.height;
        across = Math.min((room - 4 * EDGE) / extent.width, down * LONGER);
        set(node, "width", extent.width * across + 2 * EDGE);
        set(tracks, "transform", `translate(${EDGE} ${EDGE}) scale(${across} ${down})`);
        for (const { at, sign } of troubles.values()) set(sign, "transform", place(at));
      },

      frame([left, top, right, bottom]) {
        const box = { x: EDGE + left * across, y: EDGE + top * down };
        Object.assign(box, { width: (right - left) * across, height: (bottom - top) * down });
        for (const [name, value] of Object.entries(box)) set(shown, name, value);
      },

      // Marks an element's trouble on the strip, or removes its sign if `kind` is empty.
      mark(id, at, kind) {
        troubles.get(id)?.sign.remove();
        troubles.delete(id);
        if (!kind) return;
        const sign = badge([0, 0], kind);
        set(sign, "transform", place(at));
        // A malfunction's sign goes on top, so that its neighbours cannot hide it.
        if (kind === "malfunction") signs.append(sign);
        else signs.prepend(sign);
        troubles.set(id, { at, sign });
      },
    };
  }

  Object.assign(parts, { locator, LOCATOR_PX: HEIGHT + 4 });
})();
