// Preloaded: on a reader thread, opening a file called 2 throws THROWS, which is "TypeError" or an errno's name.
const fs = require("node:fs");
const { isMainThread } = require("node:worker_threads");

const { THROWS } = process.env;
const { openSync } = fs;
if (!isMainThread) {
  fs.openSync = (path, ...rest) => {
    if (!String(path).endsWith("/2")) return openSync(path, ...rest);
    throw THROWS === "TypeError"
      ? new TypeError("planted")
      : Object.assign(new Error("planted"), { code: THROWS });
  };
}
