import fc from "fast-check";

/** Text made of these pieces and of noise. */
export const soup = (...pieces) =>
  fc
    .array(fc.oneof({ weight: 5, arbitrary: fc.constantFrom(...pieces) }, fc.string()), {
      maxLength: 40,
      size: "max",
    })
    .map((all) => all.join(""));
