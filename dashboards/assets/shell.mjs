// The header of every page: the lamps as they are now, troubles, and the user who is logged in.
import { byId, counted, link, make, put, putIfNew, setText } from "./dom.mjs";
import { every, get, patience } from "./server.mjs";
import { setZone, wall } from "./times.mjs";

const PATIENCE_MS = 4000;
const ROLES = ["viewer", "operator", "maintainer"];
const GROUPS = ["fault", "malfunction"];
const listeners = [];
let me = { role: "viewer" };
let panel = null;

export let refreshPanel = null;
export const may = (role) => ROLES.indexOf(me.role) >= ROLES.indexOf(role);

export function onPanel(listener) {
  listeners.push(listener);
  if (panel) listener(panel);
}

// Adds the time to the navigation links, so that the other pages open at the same moment.
export function carryMoment(at) {
  for (const anchor of document.querySelectorAll("header nav a")) {
    // The link to the replay also restores its selection and its chart.
    const left = anchor.pathname === "/replay" && at && JSON.parse(sessionStorage.getItem("psdk-replay"));
    if (anchor.dataset.timed) anchor.href = link(anchor.pathname, { ...left, at });
  }
}

function showPanel() {
  setZone(panel.zone);
  setText(byId("site"), panel.site ?? "");
  byId("site").title = panel.site ?? "";
  document.querySelector("header nav a[href='/upload']").hidden = !may("maintainer") || Boolean(panel.incident);
  const [from, to] = panel.incident ?? [];
  setText(byId("incident"), panel.incident ? `This is an incident file. It knows only ${wall(from)} to ${wall(to)}.` : "");
  const lamp = (group) => {
    const on = panel.relays[`${group}_lamp`];
    return make(
      "span",
      { class: `lamp ${group}`, id: `${group}-lamp`, "data-on": String(on) },
      `${on ? "●" : "○"} ${group[0].toUpperCase()}${group.slice(1)}`,
      panel.relays[`${group}_horn`] && make("b", {}, "HORN"),
    );
  };
  const sounding = GROUPS.some((group) => panel.relays[`${group}_horn`]);
  putIfNew(byId("lamps"), [panel.relays, panel.watching], () =>
    panel.watching || sounding ? GROUPS.map(lamp) : make("span", { class: "lamp" }, "No live source"),
  );
  const troubles = [!panel.alive && "The centre is not keeping up, so alarms may be missed."];
  troubles.push(...panel.troubles.slice(0, 5));
  troubles.push(panel.troubles.length > 5 && `And ${counted(panel.troubles.length - 5, "more trouble")}`);
  putIfNew(byId("troubles"), troubles, () => troubles.map((text) => text && make("div", {}, text)));
  listeners.forEach((listener) => listener(panel));
}

function showUser() {
  const out = make("form", { method: "post", action: "/logout" }, make("button", {}, "Log out"));
  put(byId("user"), me.logged_in && [make("span", { title: me.role }, me.name), out]);
}

function switchTheme() {
  const root = document.documentElement.dataset;
  root.theme = root.theme === "dark" ? "light" : "dark";
  localStorage.setItem("psdk-theme", root.theme);
}

// Starts the header. Resolves once the zone and the user's role are known.
export function startShell() {
  const here = location.pathname.replace(/(.)\/$/, "$1");
  for (const anchor of document.querySelectorAll("header nav a")) {
    if (anchor.pathname === here) anchor.setAttribute("aria-current", "page");
  }
  byId("theme").addEventListener("click", switchTheme);
  const query = new URLSearchParams(location.search);
  carryMoment(query.get("at"));
  return new Promise((resolve) => {
    refreshPanel = every(1000, async () => {
      const patient = { signal: patience(PATIENCE_MS) };
      try {
        const asked = [get("/ui/panel", {}, patient), me.name ? me : get("/api/v1/me", {}, patient)];
        const known = me;
        [panel, me] = await Promise.all(asked);
        if (me !== known) showUser();
      } catch {
        document.body.classList.add("lost");
        return;
      }
      document.body.classList.remove("lost");
      showPanel();
      resolve();
    });
  });
}
