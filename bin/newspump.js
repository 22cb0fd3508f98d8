#!/usr/bin/env node
// CommonJS, by the package.json beside it: Node's loader of ES modules takes 10 ms to start.
require("../dist/start.cjs").start(process.argv.slice(2));
