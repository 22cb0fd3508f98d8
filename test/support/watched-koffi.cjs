// Preloaded: appends a line to the file CALLS for each pread, openat and posix_fadvise that goes through koffi,
// with its name and result. BREAK=load keeps koffi from loading.
const { appendFileSync } = require("node:fs");
const Module = require("node:module");

const { BREAK, CALLS } = process.env;
const load = Module._load;
Module._load = (name, ...rest) => {
  if (name !== "koffi") return load(name, ...rest);
  if (BREAK === "load") throw new Error("Cannot find module 'koffi'\nRequire stack:");
  const koffi = load(name, ...rest);
  const watched = (library) => (signature) => {
    const [call] = /\w+(?=\()/.exec(signature);
    const real = library.func(signature);
    if (!["pread", "openat", "posix_fadvise"].includes(call)) return real;
    return (...args) => {
      const result = real(...args);
      const errno = koffi.errno();
      appendFileSync(CALLS, `${call} ${result}\n`);
      koffi.errno(errno);
      return result;
    };
  };
  return { ...koffi, load: (path) => ({ func: watched(koffi.load(path)) }) };
};
