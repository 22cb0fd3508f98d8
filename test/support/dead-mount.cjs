// Preloaded: on a reader thread, opening a file in a directory called "dead" hangs while the file DEAD
// exists. A byte is added to DEAD for each thread that hangs.
const fs = require("node:fs");
const { isMainThread } = require("node:worker_threads");

const { openSync } = fs;
if (!isMainThread) {
  fs.openSync = (path, ...rest) => {
    if (String(path).includes("/dead/") && fs.existsSync(process.env.DEAD)) {
      fs.appendFileSync(process.env.DEAD, "x");
      while (fs.existsSync(process.env.DEAD))
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
    }
    return openSync(path, ...rest);
  };
}
