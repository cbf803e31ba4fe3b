// Tiles, for the elements that have no place on the tracks.
(() => {
  const parts = ((window.psdkDiagram ??= {}).parts ??= {});
  const GROUPS = {
    section: "Sections",
    point: "Points",
    signal: "Signals",
    derailer: "Derailers",
    crossing: "Level crossings",
    key_lock: "Key locks",
    block: "Block direction",
    through_working: "Through working",
    approval: "Approvals",
    indication: "Indications",
    button: "Buttons",
    counter: "Counters",
    route_relay: "Route relays",
    route: "Routes",
  };

  function tile(element) {
    const { html, set, write, stateWords, otherCall, isWired, tooltip, identity } = parts;
    const words = new Text();
    const node = html(
      "button",
      { type: "button", class: "dg-tile", ...identity(element) },
      html("span", { class: "dg-pip", "aria-hidden": "true" }),
      html("span", { class: "dg-id" }, element.id),
      html("span", { class: "dg-words" }, words),
    );
    function update(now, finding) {
      // The lock on a signal or a section belongs to a route, and the tile has no room for the word.
      const locked = now.information?.locked === "true" && now.state !== "locked" && !["signal", "section"].includes(element.kind);
      const state = `${stateWords(element, now)}${otherCall(now) ? ` →${now.called}` : ""}${locked ? ", locked" : ""}`;
      write(words, isWired(element) ? state : "not wired");
      set(node, "title", tooltip(element, now, finding));
    }
    return { node, update };
  }

  // Builds the tiles. `large` is set when there is no track diagram beside them.
  function tilesOf(elements, large) {
    const { html } = parts;
    const tiles = new Map(elements.map((element) => [element.id, tile(element)]));
    const groups = Object.entries(GROUPS).map(([kind, heading]) => {
      const own = elements.filter((element) => element.kind === kind).map(({ id }) => tiles.get(id).node);
      const group = { class: "dg-group", role: "group", "aria-label": heading };
      return own.length && html("div", group, html("span", { class: "dg-heading" }, heading), ...own);
    });
    const node = html("div", { class: `dg-tiles ${large ? "dg-large" : "dg-compact"}` }, ...groups);
    return { node, tiles };
  }

  Object.assign(parts, { tilesOf });
})();
