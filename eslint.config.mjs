import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: [".venv/", "build/"] },
  js.configs.recommended,
  {
    files: ["dashboards/assets/*.{js,mjs}"],
    // The diagram*.js scripts define psdkDiagram.
    languageOptions: { globals: { ...globals.browser, psdkDiagram: "readonly" } },
  },
  // Dash loads each .js file as a classic script. The .mjs files are modules.
  { files: ["dashboards/assets/*.js"], languageOptions: { sourceType: "script" } },
];
