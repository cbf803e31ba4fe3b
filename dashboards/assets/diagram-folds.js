// A long diagram can be cut into sheets that lie one below the other. The plan offers the ways.
(() => {
  const parts = ((window.psdkDiagram ??= {}).parts ??= {});
  // Text is easy to read at this scale, so nothing is folded to get beyond it.
  const LARGE_ENOUGH = 0.85;
  // Each further sheet must pay for itself.
  const GAIN = 1.12;

  function bestFold(folds, width, height) {
    const worth = (fold) =>
      Math.min(width / fold.width, height / fold.height, LARGE_ENOUGH) / GAIN ** fold.cuts.length;
    return folds.reduce((best, fold) => (worth(fold) > worth(best) ? fold : best));
  }

  // Turns places in the plan into places on the sheets.
  function penFor({ cuts, shifts }, strokes, family) {
    const sheet = ([x]) => cuts.filter((cut) => cut.x < x).length;
    const on = (number, [x, y]) =>
      [x + shifts[number][0], y + shifts[number][1]].map((each) => +each.toFixed(2));
    const at = (place, beside = place) => on(sheet(beside), place);

    function line([first, ...rest]) {
      let [now, d] = [sheet(first), `M${at(first)}`];
      for (const place of rest) {
        while (now !== sheet(place)) {
          const next = now + Math.sign(sheet(place) - now);
          const cut = [cuts[Math.min(now, next)].x, place[1]];
          d += `L${on(now, cut)}M${on(next, cut)}`;
          now = next;
        }
        d += `L${at(place)}`;
      }
      return d;
    }

    function box([left, top, right, bottom]) {
      const middle = [(left + right) / 2];
      return [...at([left, top], middle), ...at([right, bottom], middle)];
    }

    return { at, on, line, box, family, stroke: (number) => line(strokes[number]) };
  }

  // Both ends of a track that is cut have the same number.
  function continuations(pen, fold) {
    const { svg, path } = parts;
    const ends = fold.cuts.flatMap((cut, sheet) => cut.tracks.map((y) => [sheet, [cut.x, y]]));
    return ends.flatMap(([sheet, place], index) =>
      [1, -1].map((way) =>
        svg(
          "g",
          { class: "dg-continued", transform: `translate(${pen.on(sheet + (way < 0), place)})` },
          path("dg-dots", `M${3 * way} 0H${14 * way}`),
          svg("circle", { cx: 24 * way, r: 9 }),
          svg("text", { x: 24 * way, y: 4, "font-size": 11, "text-anchor": "middle" }, `${index + 1}`),
        ),
      ),
    );
  }

  Object.assign(parts, { bestFold, penFor, continuations });
})();
