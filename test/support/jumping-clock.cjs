// Preloaded: the time of day is off by the milliseconds in the file that CLOCK names.
const { readFileSync } = require("node:fs");

const { now } = Date;
Date.now = () => now() + Number(readFileSync(process.env.CLOCK, "utf8"));
