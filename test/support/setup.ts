import fc from "fast-check";

fc.configureGlobal({ seed: Number(process.env.PROPERTY_SEED ?? 4644), numRuns: 300 });

// The user's own news site and certificates have no part in the tests.
delete process.env.INNCONF;
delete process.env.NODE_EXTRA_CA_CERTS;
