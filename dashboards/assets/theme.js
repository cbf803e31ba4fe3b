// Not a module, so that it runs before anything is drawn.
document.documentElement.dataset.theme =
  localStorage.getItem("psdk-theme") ||
  (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
