// Preloaded: a reader thread dies at its second job, until as many have died as CRASHES has bytes.
// Without CRASHES, each dies after half a second, at work or not.
const { statSync, truncateSync } = require("node:fs");
const { parentPort } = require("node:worker_threads");

let jobs = 0;
const answer = parentPort?.postMessage.bind(parentPort);
if (parentPort && !process.env.CRASHES) setTimeout(() => process.exit(1), 500);
else if (parentPort) {
  parentPort.postMessage = (result) => {
    const { size } = statSync(process.env.CRASHES);
    if (++jobs < 2 || size === 0) return answer(result);
    truncateSync(process.env.CRASHES, size - 1);
    throw new Error("planted");
  };
}
