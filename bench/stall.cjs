// Loaded into a daemon. It answers each message with the longest that the event loop was held since the last one.
const { monitorEventLoopDelay } = require("node:perf_hooks");

if (process.send) {
  const delays = monitorEventLoopDelay({ resolution: 1 });
  delays.enable();
  process.on("message", () => {
    process.send(delays.max / 1e6);
    delays.reset();
  });
}
