// The symbols of the track diagram, to the sizes in dashboards/diagram/sizes.py.
// Names come from users' files, so they only ever become text nodes and attribute values.
(() => {
  const parts = ((window.psdkDiagram ??= {}).parts ??= {});
  const PADLOCK = 10;
  const SPEED = 25;
  const ARROW = 26;

  function fill(node, attributes, children) {
    for (const [name, value] of Object.entries(attributes)) set(node, name, value);
    node.append(...children.filter(Boolean));
    return node;
  }
  const svg = (tag, attributes = {}, ...children) =>
    fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
  const html = (tag, attributes = {}, ...children) =>
    fill(document.createElement(tag), attributes, children);

  // Sets an attribute, or removes it if there is no value. An unchanged attribute is not written.
  function set(node, name, value) {
    if (value === null || value === undefined || value === false) node.removeAttribute(name);
    else if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
  }
  function write(text, words) {
    if (text.data !== words) text.data = words;
  }

  const path = (name, d) => svg("path", { class: name, d });
  const disc = (r, x = 0, y = 0) =>
    `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0Z`;
  const rect = (name, [left, top, right, bottom]) =>
    svg("rect", { class: name, x: left, y: top, width: right - left, height: bottom - top, rx: 3 });

  // The glyphs for doubtful states, each centred on the origin and pointing east.
  const DOUBTS = {
    unknown: "M-2 -1.8a2 2 0 1 1 3 1.7q-1 .5 -1 1.3M0 3.5v.1",
    invalid: "M-2.6 -2.6l5.2 5.2M2.6 -2.6l-5.2 5.2",
  };
  const ASPECTS = {
    ...DOUBTS,
    proceed: "M-3.2 0h6M.4 -2.8l2.8 2.8l-2.8 2.8",
    stop: "M-3 0h6",
    shunt: "M-2 2v.1M2 -2v.1",
    call_on: "M-2.4 1.8v.1M2.4 1.8v.1M0 -2.4v.1",
    dark: "M-4 4l8 -8",
    changing: "M-3 0v.1M0 0v.1M3 0v.1",
  };
  // The aspects whose colour is known. Any other aspect is shown by its name alone.
  const COLOURS = new Map(Object.entries({ R: "red", Y: "yellow", YY: "yellow", G: "green" }));
  const BADGES = {
    malfunction: ["M-3 -7h6l4 4v6l-4 4h-6l-4 -4v-6Z", "M-2 -3.5v4M-2 3.4v.1M2 -3.5v4M2 3.4v.1"],
    fault: ["M0 -8l8 14h-16Z", "M0 -3v4M0 3.7v.1"],
    note: [disc(6), "M0 -3v.1M0 -.4v3.6"],
    flagged: ["M-6.5 -6.5h13v13h-13Z", "M-2.6 4v-8l6 2.2l-6 2.2"],
  };
  const ARROWS = {
    up: "M-10 -2h11v-4l9 6l-9 6v-4h-11Z",
    down: "M10 -2h-11v-4l-9 6l9 6v-4h11Z",
    neither: "M-11 0l7 -5.5v3.5h8v-3.5l7 5.5l-7 5.5v-3.5h-8v3.5Z",
  };

  let ruler;
  // Draws a text, narrowed if it exceeds `room`: the plan only estimates widths in the browser's font.
  function text(words, font, x, y, room, anchor, family) {
    ruler ??= document.createElement("canvas").getContext("2d");
    ruler.font = `500 ${font}px ${family}`;
    const narrowed = room > 0 && ruler.measureText(words).width > room;
    return svg(
      "text",
      {
        x,
        y: y + font * 0.35,
        "font-size": font,
        "text-anchor": anchor,
        textLength: narrowed && room,
        lengthAdjust: narrowed && "spacingAndGlyphs",
      },
      words,
    );
  }

  // Places and rotates nodes. The pen maps the plan to the screen: see diagram-folds.js.
  const posed = (pen, at, angle, ...children) =>
    svg("g", { transform: `translate(${pen.at(at)}) rotate(${pen.angle(angle)})` }, ...children);

  // Draws a label. `before` and `after` are widths kept free in its box, for a symbol or a speed.
  function label(pen, { text: words, font, box, pin, leader }, { before = 0, after = 0, anchor } = {}) {
    const [left, top, right, bottom] = pen.box(box, pin);
    const [from, to, y] = [left + before + 1.5, right - after - 1.5, (top + bottom) / 2];
    const x = { start: from, end: to }[anchor] ?? (from + to) / 2;
    const node = svg(
      "g",
      { class: "dg-label" },
      leader && path("dg-leader", pen.line(leader)),
      rect("dg-plate", [left, top, right, bottom]),
      text(words, font, x, y, to - from, anchor ?? "middle", pen.family),
    );
    return { node, left, right, y };
  }

  function lockable(pen, shape) {
    const name = label(pen, shape.label, { after: PADLOCK, anchor: "end" });
    const at = `translate(${name.right - 5.5} ${name.y})`;
    const d = "M-3.3 -.6h6.6v5h-6.6ZM-2 -.6v-1.8a2 2 0 0 1 4 0v1.8";
    name.node.append(svg("path", { class: "dg-padlock", transform: at, d }));
    return name;
  }

  // Draws the sign for "unknown" or "invalid" on a symbol that has no lamp.
  function doubt(pen, at) {
    const glyph = path("dg-glyph");
    const node = posed(pen, at, 0, path("dg-doubt", disc(6)), glyph);
    return { node, show: (state) => set(glyph, "d", DOUBTS[state]) };
  }

  function mast(pen, { at, post, angle, pin }, length) {
    const [[x, y], [postX, postY]] = [pen.at(at, pin), pen.at(post, pin)];
    const [east, south] = [Math.cos((angle * Math.PI) / 180), Math.sin((angle * Math.PI) / 180)];
    const along = (run) => [x + east * run, y + south * run].map((coordinate) => +coordinate.toFixed(2));
    const foot = `M${postX + east * 1.5} ${postY + south * 1.5}L${along(1.5)}`;
    return { node: path("dg-mast", `${foot}L${along(length)}`), along };
  }

  // Draws a plate for the shown aspect, and a second for the called aspect when that differs.
  function aspectPlates(pen, [shownRoom, calledRoom], name, west) {
    const plate = (kind, left, room) => ({ node: svg("g", { class: kind }), left, room });
    const start = west ? name.right - shownRoom - calledRoom : name.left;
    const shown = plate("dg-aspect", start + (west ? 0 : calledRoom), shownRoom);
    const called = plate("dg-called", start + (west ? shownRoom : 0), calledRoom);
    function letter(own, words) {
      if (own.words === words) return;
      const { node, left, room } = Object.assign(own, { words });
      if (!words) return node.replaceChildren();
      const box = rect(null, [left + 1, name.y - 7, left + room - 1, name.y + 7]);
      node.replaceChildren(box, text(words, 12, left + room / 2, name.y, room - 4, "middle", pen.family));
    }
    name.node.append(shown.node, called.node);
    return (now) => {
      // An empty plate would let a finding's red or amber show through, which could pass for an aspect.
      letter(shown, now.aspect ?? (now.changing ? "…" : now.state === "dark" ? "–" : "?"));
      letter(called, calledRoom && otherCall(now) && `→${now.called}`);
    };
  }
  const otherCall = ({ aspect, called, changing }) => Boolean(called) && called !== aspect && !changing;

  // A function for each kind of element. It returns the nodes, the label, the halo's outline and `show`.
  const KINDS = {
    section(pen, shape) {
      const outline = shape.strokes.map(pen.stroke).join("");
      const nodes = [path("dg-rail", outline), path("dg-stripes", outline)];
      return { nodes, name: label(pen, shape.label), outline };
    },

    // The ends of a crossover lie in different sections, so each end has a node for its section's state.
    point(pen, shape) {
      const [left, right] = [pen.line(shape.left), pen.line(shape.right)];
      const toe = doubt(pen, shape.at);
      const others = (shape.other_ends ?? []).map((end) => KINDS.point(pen, end));
      const ends = others.map((end) => svg("g", {}, ...end.nodes, end.name.node));
      const nodes = [path("dg-blade dg-left", left), path("dg-blade dg-right", right), toe.node, ...ends];
      const outline = left + right + others.map((end) => end.outline).join("");
      const show = (state) => [toe, ...others].forEach((end) => end.show(state));
      return { nodes, name: lockable(pen, shape), outline, show, ends };
    },

    signal(pen, shape) {
      const square = shape.virtual;
      const post = mast(pen, shape, square ? 5 : 11);
      const middle = post.along(square ? 11 : 17);
      const head = square
        ? "M-6 -6h12v12h-12Z"
        : shape.type === "shunting"
          ? "M-6 -6h7l6 6l-6 6h-7Z"
          : disc(6.4);
      const glyph = path("dg-glyph");
      const turned = { transform: `rotate(${shape.angle})` };
      const lamp = svg(
        "g",
        { transform: `translate(${middle})` },
        svg("path", { class: "dg-head", d: head, ...turned }),
        shape.type === "combined" && svg("path", { class: "dg-mast", d: "M-10 -4v8", ...turned }),
        shape.type === "automatic" && svg("path", { class: "dg-auto", d: "M-13 -3.5l5 3.5l-5 3.5Z", ...turned }),
        glyph,
      );
      const west = shape.angle === 180;
      const [shownRoom, calledRoom] = shape.aspects ?? [0, 0];
      const room = { [west ? "after" : "before"]: square ? SPEED : shownRoom + calledRoom };
      const name = label(pen, shape.label, { ...room, anchor: west ? "start" : "end" });
      const showAspect = shape.aspects && aspectPlates(pen, shape.aspects, name, west);
      const speed = new Text();
      if (square) {
        const x = west ? name.right - SPEED + 1 : name.left + SPEED - 1;
        const place = { x, y: name.y + 4.2, "text-anchor": west ? "start" : "end" };
        name.node.append(svg("text", { class: "dg-speed", "font-size": 12, ...place }, speed));
      }
      function show(state, now) {
        set(glyph, "d", ASPECTS[now.changing ? "changing" : state]);
        set(glyph, "transform", state === "proceed" && turned.transform);
        write(speed, String(now.block?.speed_kmh ?? ""));
        showAspect?.(now);
      }
      return { nodes: [post.node, lamp], name, outline: `M${post.along(4)}L${middle}`, show };
    },

    crossing(pen, shape) {
      const roads = shape.roads.map(([top, bottom]) => [...pen.at(top), pen.at(bottom)[1]]);
      const acrossRoads = (draw) => roads.map((road) => draw(...road)).join("");
      const kerbs = acrossRoads((x, top, bottom) => `M${x - 6} ${top - 18}V${bottom + 18}m12 0V${top - 18}`);
      const barriers = path("dg-barrier");
      const sign = doubt(pen, shape.roads[0][0]);
      const arms = { closed: [17, 0], open: [0, 8], moving: [11, 8] };
      function show(state) {
        const [across, up] = arms[state] ?? [];
        const arm = (x, top, bottom) =>
          `M${x - 8.5} ${top - 10}l${across} ${-up}M${x + 8.5} ${bottom + 10}l${-across} ${up}`;
        set(barriers, "d", state in arms && acrossRoads(arm));
        sign.show(state);
      }
      const outline = acrossRoads((x, top, bottom) => `M${x} ${top - 11}V${bottom + 11}`);
      const nodes = [path("dg-road", kerbs), barriers, sign.node];
      return { nodes, name: lockable(pen, shape), outline, show };
    },

    derailer(pen, shape) {
      const sign = doubt(pen, shape.at);
      const wedge = posed(pen, shape.at, shape.angle % 180, path("dg-wedge", "M-8 5h16l-8 -11Z"));
      const outline = `M${pen.at(shape.at)}h.1`;
      return { nodes: [wedge, sign.node], name: lockable(pen, shape), outline, show: sign.show };
    },

    key_lock(pen, shape) {
      const sign = doubt(pen, shape.at);
      const body = path("dg-case", "M-10 -5.5h20v11h-20Z");
      const key = path("dg-key", `${disc(2.2, -4.4)}M-2.2 0h9v2.6M3.6 0v2.2`);
      const nodes = [posed(pen, shape.at, 0, body, key), sign.node];
      const outline = `M${pen.at(shape.at)}m-4 0h8`;
      return { nodes, name: label(pen, shape.label), outline, show: sign.show };
    },

    block(pen, shape) {
      const name = label(pen, shape.label, { before: ARROW, anchor: "start" });
      const [arrow, glyph] = [path("dg-arrow"), path("dg-glyph")];
      set(arrow, "transform", `rotate(${shape.angle})${shape.angle % 180 ? " scale(.7 1)" : ""}`);
      const at = `${name.left + ARROW / 2} ${name.y}`;
      const sign = [arrow, path("dg-doubt", disc(6)), glyph];
      name.node.append(svg("g", { transform: `translate(${at})` }, ...sign));
      function show(state) {
        set(arrow, "d", ARROWS[state] ?? ARROWS.neither);
        set(glyph, "d", DOUBTS[state]);
      }
      return { nodes: [], name, outline: `M${at}m-6 0h12`, show };
    },
  };

  const isWired = (element) => element.wired || Boolean(element.shape?.virtual);
  const spoken = (word) => word.replaceAll("_", " ");

  // Puts a state into words: a signal's aspect, or normal or reverse for a point from a control table.
  function stateWords(element, now) {
    if (now.changing) return "changing";
    return now.aspect ?? element.words?.[now.state] ?? spoken(now.state);
  }

  function tooltip(element, now, finding) {
    const { state, flagged, information = {}, block, held_by } = now;
    const type = element.shape?.virtual ? "virtual " : element.shape?.type === "automatic" ? "automatic " : "";
    const says = isWired(element) ? stateWords(element, now) : "no inputs wired";
    const rows = [`${element.id}, ${type}${spoken(element.kind)}: ${says}${otherCall(now) ? `, but ${now.called} is called` : ""}`];
    if (element.name) rows.push(element.name);
    const others = Object.entries(information).filter(([name, value]) =>
      name === "main_filament" ? value !== "true" : name !== state && value !== "false",
    );
    for (const [name, value] of others) {
      const told = spoken(name).replace(/left|right/, (leg) => element.words?.[leg] ?? leg);
      rows.push(value === "true" ? told : `${told}: ${value}`);
    }
    if (typeof block?.speed_kmh === "number") rows.push(`permitted: ${block.speed_kmh} km/h`);
    for (const [route, role] of Object.entries(held_by ?? {})) {
      rows.push(role === "flank" ? `protects the flank of ${route}` : `held by ${route}`);
    }
    if (flagged) rows.push("flagged: a line is invalid, or its plug is out");
    if (finding) rows.push(`has an active ${finding}`);
    return rows.join("\n");
  }

  // The attributes of an element's node, shared by symbols and tiles.
  const identity = (element) => ({
    "data-element": element.id,
    "data-kind": element.kind,
    "data-unwired": !isWired(element) && "",
  });

  function symbol(pen, element) {
    const { nodes, name, outline, show, ends = [] } = KINDS[element.kind](pen, element.shape);
    const title = new Text();
    const node = svg(
      "g",
      { class: `dg-element dg-${element.kind}`, tabindex: 0, role: "button", ...identity(element) },
      svg("title", {}, title),
      path("dg-halo", outline),
      ...nodes,
      name.node,
    );
    function update(now, finding) {
      const { locked, warning, all_stop, main_filament } = now.information ?? {};
      const roles = Object.values(now.held_by ?? {});
      const flank = locked === "true" && roles.length > 0 && !roles.includes("route");
      set(node, "data-lock", flank ? "flank" : locked !== "false" && locked);
      set(node, "data-warning", warning === "true" && "");
      set(node, "data-all-stop", all_stop === "true" && "");
      set(node, "data-filament-out", main_filament === "false" && "");
      show?.(isWired(element) ? now.state : "", now);
      write(title, tooltip(element, now, finding));
    }
    return { node, update, outline, ends: [node, ...ends], badgeAt: pen.at(element.shape.badge, element.shape.pin) };
  }

  function badge(at, kind) {
    const [body, writing] = BADGES[kind];
    const own = { "data-badge": kind, transform: `translate(${at})` };
    return svg("g", own, path("dg-badge", body), path("dg-badge-sign", writing));
  }

  // A function for each kind of fixture: a thing that is drawn but is not an element.
  const FIXTURES = {
    undetected: (pen, { stroke }) => [path("dg-plain", pen.stroke(stroke))],
    joint: (pen, { at, angle }) => [
      posed(pen, at, angle, path("dg-cut", "M0 -4v8"), path("dg-tick", "M0 -5v10")),
    ],
    bridge: (pen, { at, angle }) => [
      posed(pen, at, angle, path("dg-tick", "M-14 -9l3 3h22l3 -3M-14 9l3 -3h22l3 3")),
    ],
    buffer: (pen, end) => [
      posed(pen, end.at, end.angle, path("dg-buffer", "M5 -6h-5v12h5")),
      label(pen, end.label, { anchor: Math.abs(end.angle) > 90 ? "end" : "start" }).node,
    ],
    edge: (pen, end) => [
      posed(pen, end.at, end.angle, path("dg-onward", "M2 -4.5l5.5 4.5l-5.5 4.5Z")),
      label(pen, end.label, { anchor: Math.abs(end.angle) > 90 ? "end" : "start" }).node,
    ],
    diamond: (pen, diamond) => [diamond.label && label(pen, diamond.label).node],
    shunt_limit(pen, limit) {
      const post = mast(pen, limit, 7);
      const board = path("dg-board", "M7 -5.5a6 5.5 0 0 1 0 11Z");
      const name = label(pen, limit.label, { anchor: limit.angle === 180 ? "start" : "end" });
      const pose = { transform: `translate(${post.along(0)}) rotate(${limit.angle})` };
      return [post.node, svg("g", pose, board), name.node];
    },
  };
  const fixture = (pen, shape) =>
    svg("g", { class: "dg-fixture", "data-name": shape.name }, ...FIXTURES[shape.kind](pen, shape));

  // Puts a state on a symbol or a tile.
  function paint(drawn, now, finding) {
    set(drawn.node, "data-state", now.state);
    set(drawn.node, "data-aspect", now.aspect);
    set(drawn.node, "data-called", now.called);
    set(drawn.node, "data-colour", COLOURS.get(now.aspect));
    set(drawn.node, "data-changing", now.changing && "");
    set(drawn.node, "data-flagged", now.flagged && "");
    set(drawn.node, "data-finding", finding);
    drawn.update(now, finding);
  }

  Object.assign(parts, { svg, html, set, write, path, spoken, isWired, tooltip, identity, stateWords, otherCall, COLOURS });
  Object.assign(parts, { symbol, badge, fixture, paint });
})();
