#!/usr/bin/env node
const load = process.getBuiltinModule("node:module").createRequire(import.meta.url);

await load("../dist/start.cjs").start(process.argv.slice(2));
