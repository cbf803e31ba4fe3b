// Folds a long diagram into sheets that lie one below the other. The plan lists the possible folds.
(() => {
  const parts = ((window.psdkDiagram ??= {}).parts ??= {});
  // Text is easy to read at this scale, so nothing is folded to get beyond it.
  const LARGE_ENOUGH = 0.85;
  // Each further sheet must enlarge the drawing by at least this factor.
  const GAIN = 1.12;
  const LARGEST = 1.35;
  // Spare width lengthens the tracks, up to this factor, which sets the names further apart.
  const LONGEST = 1.6;

  // Chooses the fold and the stretch that best fit a space, and returns them with the size and scale.
  function fitting(folds, width, height) {
    const scaleOf = (fold) => Math.min(width / fold.width, height / fold.height, LARGEST);
    const worth = (fold) => Math.min(scaleOf(fold), LARGE_ENOUGH) / GAIN ** fold.cuts.length;
    const fold = folds.reduce((best, candidate) => (worth(candidate) > worth(best) ? candidate : best));
    const scale = scaleOf(fold);
    const spare = Math.floor((20 * width) / (fold.width * scale)) / 20;
    const stretch = Math.min(Math.max(spare, 1), LONGEST);
    return { fold, stretch, scale, width: fold.width * stretch, height: fold.height };
  }

  // Turns places in the plan into places on the sheets.
  // `stretch` lengthens the tracks. Shapes with the same `pin` move as one piece.
  function penFor({ cuts, shifts }, strokes, family, stretch = 1) {
    const sheet = ([x]) => cuts.filter((cut) => cut.x < x).length;
    const on = (number, [x, y], pin = x) =>
      [(pin + shifts[number][0]) * stretch + x - pin, y + shifts[number][1]].map((coordinate) => +coordinate.toFixed(2));
    const at = (place, pin = place[0]) => on(sheet([pin]), place, pin);
    function angle(degrees = 0) {
      const turn = (degrees * Math.PI) / 180;
      return Math.round((Math.atan2(Math.sin(turn), Math.cos(turn) * stretch) * 180) / Math.PI);
    }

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

    const box = ([left, top, right, bottom], pin) => [...at([left, top], pin), ...at([right, bottom], pin)];
    return { at, on, angle, line, box, family, stroke: (number) => line(strokes[number]) };
  }

  // Draws the marks at the cuts. Both ends of a cut track get the same number.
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

  Object.assign(parts, { fitting, penFor, continuations });
})();
