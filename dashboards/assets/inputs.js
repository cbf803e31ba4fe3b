// The field inputs page. Names come from users' files, so they only ever become text nodes.
(() => {
  const STATES = ["ACTIVE", "PASSIVE", "INVALID", "UNKNOWN"];
  const PATIENCE_MS = 4000;
  let view = null; // What the user asks for. The URL holds the same.
  let shown = null; // The server's last answer.
  let askedAt = 0; // When the request that is still unanswered went out.

  const byId = (id) => document.getElementById(id);
  const count = (number) => number.toLocaleString("en");
  const wall = (time) => time.replace("T", " ").replace(/[+-]\d\d:\d\d$/, "");
  const typed = (time) => time.replace("T", " ");

  function make(tag, attributes, ...children) {
    const node = document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) {
      if (value !== null) node.setAttribute(name, value);
    }
    node.append(...children.filter(Boolean));
    return node;
  }

  function fromUrl() {
    const query = new URLSearchParams(location.search);
    return {
      at: query.get("at") || "",
      q: query.get("q") || "",
      by: query.get("by") === "channel" ? "channel" : "element",
      flagged: query.has("flagged"),
      page: parseInt(query.get("page"), 10) || 1,
    };
  }

  function toUrl() {
    const query = new URLSearchParams();
    if (view.at) query.set("at", view.at);
    if (view.q) query.set("q", view.q);
    if (view.by === "channel") query.set("by", view.by);
    if (view.flagged) query.set("flagged", "1");
    if (view.page > 1) query.set("page", view.page);
    history.replaceState(null, "", `/inputs${query.size ? "?" : ""}${query}`);
  }

  function steer(at, search, by, flagged, click) {
    const skip = dash_clientside.no_update;
    if (!view) {
      view = fromUrl();
      return [view, view.at, view.q, view.by, view.flagged ? ["yes"] : []];
    }
    const goTo = (time) => (time ? { at: typed(time) } : {});
    const changes = {
      // A time of day means that time on the day that is shown.
      at: () => {
        const text = (at || "").trim();
        const day = /^\d\d?:\d\d/.test(text) && shown?.at ? `${shown.at.slice(0, 10)} ` : "";
        return { at: day + text };
      },
      search: () => ({ q: search || "", page: 1 }),
      by: () => ({ by, page: 1 }),
      flagged: () => ({ flagged: flagged.length > 0, page: 1 }),
      activity: () => goTo(click?.points[0].customdata),
      live: () => ({ at: "" }),
      previous: () => goTo(shown?.previous),
      next: () => goTo(shown?.next),
      "page-back": () => ({ page: Math.max(1, (shown?.page || 1) - 1) }),
      "page-on": () => ({ page: (shown?.page || 1) + 1 }),
    };
    const before = view.at;
    for (const { prop_id: trigger } of dash_clientside.callback_context.triggered) {
      view = { ...view, ...changes[trigger.split(".")[0]]?.() };
    }
    toUrl();
    return [view, view.at === before ? skip : view.at, skip, skip, skip];
  }

  // Dash drops an answer once a newer request is out, so a tick waits for the last answer.
  function request() {
    const steered = dash_clientside.callback_context.triggered.some((t) => t.prop_id === "view.data");
    const following = view && !view.at && Date.now() - askedAt > PATIENCE_MS;
    if (!view || !(steered || following)) return dash_clientside.no_update;
    askedAt = Date.now();
    if (steered) byId("lines").classList.add("waiting");
    return { ...view, askedAt };
  }

  const badge = (state) => make("span", { class: `state ${state}` }, state);

  function groupRow(row, width) {
    const isElement = row.placed && view.by === "element";
    const unplaced = shown.site && (view.by === "element" ? "no element" : "no module");
    const cell = make(
      "th",
      { colspan: width, scope: "rowgroup" },
      make("span", { class: "name" }, row.group || "Other lines"),
      make("span", { class: "kind" }, isElement ? row.kind : row.placed ? "" : unplaced),
      isElement && make("span", { class: `element ${row.element_state}` }, row.element_state),
      isElement && row.flagged && make("span", { class: "flag" }, "flagged"),
    );
    return make(
      "tr",
      {
        class: `group${isElement && row.flagged ? " flagged" : ""}`,
        "data-element": isElement ? row.element : null,
        "data-state": isElement ? row.element_state : null,
      },
      cell,
    );
  }

  function columns() {
    const any = (field) => shown.rows.some((row) => row[field]);
    const channel = (n) => [`Channel ${n + 1}`, (row) => badge(row.channels[n])];
    return [
      ["Line", (row) => row.name],
      any("label") && ["Name", (row) => row.label],
      ["State", (row) => badge(row.state)],
      ...(shown.has_channels ? [0, 1, 2].map(channel) : []),
      ["Since", (row) => row.time && wall(row.time)],
      any("element") && ["Information", (row) => row.element && `${row.information}: ${row.value}`],
      view.by === "element"
        ? any("module") && ["Module", (row) => row.module]
        : any("element") && ["Element", (row) => row.element && `${row.element}: ${row.element_state}`],
    ].filter(Boolean);
  }

  function table() {
    const used = columns();
    const head = make("tr", {}, ...used.map(([title]) => make("th", { scope: "col" }, title)));
    const result = make("table", {}, make("thead", {}, head));
    let last = null;
    for (const row of shown.rows) {
      if (row.group !== last?.group || row.placed !== last.placed) {
        result.append(make("tbody", {}, groupRow(row, used.length)));
      }
      last = row;
      const attributes = {
        class: row.flagged ? "flagged" : null,
        "data-line": row.name,
        "data-state": row.state,
      };
      result.lastChild.append(make("tr", attributes, ...used.map(([, of]) => make("td", {}, of(row)))));
    }
    return result;
  }

  function remark() {
    if (!shown.recorded_from) return "Nothing is recorded yet.";
    if (shown.outside === "before") return `The recording starts at ${wall(shown.recorded_from)}.`;
    if (shown.outside === "after") {
      const held = "After it, lines from files keep their last state, which may be out of date.";
      return `The recording ends at ${wall(shown.recorded_until)}. ${held}`;
    }
    return !view.at && !shown.live && "End of the recording. No live source is being recorded.";
  }

  function caption() {
    const total = STATES.reduce((sum, state) => sum + (shown.counts[state] || 0), 0);
    const note = remark();
    return [
      make(
        "div",
        {},
        shown.live && make("span", { class: "now" }, "LIVE"),
        make("time", { id: "moment", datetime: shown.at }, wall(shown.at)),
        make("span", { class: "kind" }, `${shown.zone} (${shown.at.slice(-6)})`),
        note && make("span", { id: "remark" }, note),
      ),
      make(
        "div",
        { id: "counts" },
        make("span", {}, `${count(total)} lines, ${count(total - (shown.counts.UNKNOWN || 0))} known`),
        ...STATES.map((state) => make("span", {}, `${count(shown.counts[state] || 0)} `, badge(state))),
        shown.flagged && make("span", { class: "flag" }, `${count(shown.flagged)} flagged`),
      ),
    ];
  }

  function draw(answer) {
    if (!answer) return;
    askedAt = 0;
    const lines = byId("lines");
    lines.classList.remove("waiting");
    byId("pager").style.visibility = answer.pages > 1 ? "visible" : "hidden";
    byId("live").classList.toggle("on", Boolean(answer.live));
    if (answer.error) {
      // No state may stand under a time that it does not belong to.
      shown = { at: shown?.at };
      byId("caption").replaceChildren(make("div", { id: "error", role: "alert" }, answer.error));
      lines.replaceChildren();
      return;
    }
    const unchanged = JSON.stringify([answer.rows, view]) === lines.drawn && lines.firstChild;
    shown = answer;
    byId("site").textContent = shown.site;
    byId("caption").replaceChildren(...caption());
    byId("page").textContent =
      `Page ${count(shown.page)} of ${count(shown.pages)} (${count(shown.matching)} rows)`;
    // Drawing the same rows again would take away the text that the user has selected.
    if (unchanged) return;
    lines.drawn = JSON.stringify([shown.rows, view]);
    lines.replaceChildren(shown.rows.length ? table() : make("p", {}, "No line to show."));
  }

  function drawStatus(status) {
    if (!status) return;
    const lamp = (group) =>
      make(
        "span",
        { class: `lamp ${group}`, id: `${group}-lamp`, "data-on": status.relays[`${group}_lamp`] },
        group,
        status.relays[`${group}_horn`] && make("b", {}, "HORN"),
      );
    const sounding = status.relays.fault_horn || status.relays.malfunction_horn;
    const lamps = status.watching ? [lamp("fault"), lamp("malfunction")] : ["No live source"];
    byId("lamps").replaceChildren(...lamps);
    byId("silence").hidden = !status.watching && !sounding;
    byId("silence").classList.toggle("on", sounding);
    const list = (title, alarms) => {
      const named = alarms.slice(0, 8).map(([rule, subject]) => `${subject}: ${rule}`);
      const more = alarms.length > 8 ? `; and ${count(alarms.length - 8)} more` : "";
      return alarms.length && `${title}: ${named.join("; ")}${more}`;
    };
    const notes = [list("Alarms now", status.alarms), list("Over, but not yet silenced", status.over)];
    byId("troubles").replaceChildren(
      ...[...notes, ...status.troubles].filter(Boolean).map((text) => make("div", {}, text)),
    );
  }

  async function watchServer() {
    const options = { signal: AbortSignal.timeout(PATIENCE_MS), cache: "no-store" };
    const lost = await fetch("/healthz", options).then(() => false, () => true);
    document.body.classList.toggle("lost", lost);
    setTimeout(watchServer, 1000);
  }

  watchServer();
  window.dash_clientside = { ...window.dash_clientside, inputs: { steer, request, draw, drawStatus } };
})();
