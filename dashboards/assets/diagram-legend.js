// The legend. Its samples are drawn by the code that draws the diagram.
(() => {
  const parts = ((window.psdkDiagram ??= {}).parts ??= {});
  const TRACK = [[4, 22], [68, 22]];
  const STROKES = [TRACK, [[4, 22], [24, 22]], [[42, 22], [68, 22]], [[37, 35], [42, 40]]];
  const named = (text, left, right, y = 9) => ({ text, font: 12, box: [left, y - 7.5, right, y + 7.5] });
  const signal = { at: [40, 35], post: [40, 22], angle: 0, type: "main", label: named("A", 24, 40, 35) };
  const SHAPES = {
    section: { strokes: [0], label: named("T1", 24, 48) },
    point: {
      at: [24, 22],
      left: [[24, 22], [42, 22]],
      right: [[24, 22], [37, 35]],
      label: named("1", 12, 36),
    },
    signal,
    crossing: { roads: [[[24, 22], [24, 22]]], label: named("SR", 36, 66) },
    derailer: { at: [36, 22], angle: 0, label: named("D", 24, 48) },
    key_lock: { at: [36, 22], angle: 0, label: named("K", 24, 48) },
    block: { angle: 0, label: named("L", 16, 56, 35) },
  };
  const marker = { virtual: true, at: [48, 35], post: [48, 22], label: named("1a", 4, 48, 35) };
  const lettered = { at: [52, 35], post: [52, 22], aspects: [22, 28], label: named("", 0, 52, 35) };
  const lock = { locked: "true" };

  // A row has a caption, and then either a drawing, or an element's kind, state and further keys.
  const GROUPS = {
    Track: [
      ["Clear", "section", "clear"],
      ["Occupied", "section", "occupied"],
      ["Route-locked", "section", "clear", { information: lock }],
      ["No train detection", { kind: "undetected", stroke: 0 }],
      ["Joint between sections", { kind: "joint", at: [36, 22] }],
      ["Buffer stop", { kind: "buffer", at: [66, 22], angle: 0, label: named("", 60, 66) }],
      ["The line goes on", { kind: "edge", at: [66, 22], angle: 0, label: named("", 60, 66) }],
      ["Bridge: the tracks do not meet", { kind: "bridge", at: [36, 22] }],
    ],
    Routes: [
      ["Train route, locked", { route: "train", stage: "locked" }],
      ["Shunting route, locked", { route: "shunting", stage: "locked" }],
      ["Being set", { route: "train", stage: "admitted" }],
      ["Appointed", { route: "train", stage: "appointed" }],
      ["Under auxiliary release", { route: "train", stage: "aux_release" }],
      ["Block direction", "block", "up"],
      ["Direction changing", "block", "changing"],
      ["Block signals to stop", "block", "up", { information: { all_stop: "true" } }],
    ],
    Points: [
      ["Lies straight", "point", "left"],
      ["Lies to the branch, locked", "point", "right", { information: lock }],
      ["Locked for a flank", "point", "left", { information: lock, held_by: { A: "flank" } }],
      ["No position", "point", "no_position"],
      ["Derailer on", "derailer", "on"],
      ["Derailer off", "derailer", "off"],
      ["Key lock locked", "key_lock", "locked"],
      ["Key lock unlocked", "key_lock", "unlocked"],
    ],
    Signals: [
      ["Stop", "signal", "stop"],
      ["Proceed", "signal", "proceed"],
      ["A named aspect", "signal", "proceed", { shape: lettered, aspect: "YY" }],
      ["Shows R, but Y is called", "signal", "stop", { shape: lettered, aspect: "R", called: "Y" }],
      ["Changing aspect", "signal", "dark", { changing: true }],
      ["Automatic", "signal", "stop", { shape: { type: "automatic" } }],
      ["Shunt, at a shunting signal", "signal", "shunt", { shape: { type: "shunting" } }],
      ["Call-on, at a combined signal", "signal", "call_on", { shape: { type: "combined" } }],
      ["Dark", "signal", "dark"],
      ["Main filament out", "signal", "stop", { information: { main_filament: "false" } }],
      ["Virtual, with its km/h", "signal", "proceed", { shape: marker, block: { speed_kmh: 160 } }],
      ["Limit of shunting", { ...signal, kind: "shunt_limit", label: named("", 34, 40, 35) }],
    ],
    "Level crossings": [
      ["Open", "crossing", "open"],
      ["Moving, and warning", "crossing", "moving", { information: { warning: "true" } }],
      ["Closed, locked", "crossing", "closed", { information: lock }],
    ],
    "Not known": [
      ["Unknown", "section", "unknown"],
      ["Unknown", "signal", "unknown"],
      ["Invalid", "section", "invalid"],
      ["Invalid", "signal", "invalid"],
      ["No inputs wired", "signal", "unknown", { wired: false }],
    ],
    Trouble: [
      ["Flagged: a line is invalid, or a plug is out", "section", "invalid", { flagged: true }],
      ["Malfunction", "section", "clear", { finding: "malfunction" }],
      ["Fault", "section", "clear", { finding: "fault" }],
      ["Note", "section", "clear", { finding: "note" }],
    ],
  };

  function sample(pen, what, state, { shape, wired = true, finding, ...more } = {}) {
    const { svg, path, symbol, badge, fixture, paint } = parts;
    const rail = (stroke) => path("dg-rail", pen.stroke(stroke));
    if (what.route) {
      const band = { "data-route-kind": what.route, "data-stage": what.stage };
      return [svg("path", { class: "dg-band", d: pen.stroke(0), ...band }), rail(0)];
    }
    if (what.kind) return [what.kind !== "undetected" && rail(0), fixture(pen, what)];
    const drawn = symbol(pen, { id: "", kind: what, wired, shape: { badge: [36, 22], ...SHAPES[what], ...shape } });
    paint(drawn, { state, ...more }, finding);
    for (const name of ["data-element", "tabindex", "role"]) drawn.node.removeAttribute(name);
    drawn.node.querySelector("title").remove();
    const trouble = more.flagged ? "flagged" : finding;
    return [...({ section: [], point: [1, 2, 3] }[what] ?? [0]).map(rail), drawn.node, trouble && badge(drawn.badgeAt, trouble)];
  }

  function legend(family) {
    const { svg, html, penFor } = parts;
    const pen = penFor({ cuts: [], shifts: [[0, 0]] }, STROKES, family);
    const row = ([words, ...what]) => {
      const picture = svg("svg", { viewBox: "0 -8 76 52", "aria-hidden": "true" }, ...sample(pen, ...what));
      return html("li", {}, picture, words);
    };
    const groups = Object.entries(GROUPS).map(([heading, rows]) =>
      html("div", {}, html("span", { class: "dg-heading" }, heading), html("ul", {}, ...rows.map(row))),
    );
    const keys =
      "Zoom with the wheel or two fingers, and drag to pan. With the keyboard, Tab into the diagram: " +
      "the arrows pan, + and − zoom, 0 fits, and Enter selects. " +
      "A click on a set route selects it, and a second click the section under it.";
    const region = { class: "dg-legend", role: "region", "aria-label": "Legend", tabindex: 0 };
    return html("div", region, ...groups, html("p", {}, keys));
  }

  Object.assign(parts, { legend });
})();
