import { defineConfig } from 'vitest/config';

// The tests bring their own CAs. Parsing a system bundle would triple the start-up time of each Node process.
delete process.env.NODE_EXTRA_CA_CERTS;

/** Ends the output with one plain line that any CI system can read. */
const totalsReporter = {
  onTestRunEnd(modules, errors) {
    const countTests = (state) => modules.flatMap((module) => [...module.children.allTests(state)]).length;
    const errorCount = errors.length + modules.filter((module) => module.errors().length > 0).length;
    const skipped = countTests('skipped') > 0 ? `, ${countTests('skipped')} skipped` : '';
    console.log(`${countTests('passed')} passed, ${countTests('failed') + errorCount} failed${skipped}`);
  },
};

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    reporters: ['default', totalsReporter],
    testTimeout: 40_000,
    // Most tests wait on a process of their own, so more workers than cores do no harm.
    maxWorkers: 3,
    expect: { poll: { timeout: 10_000, interval: 20 } },
  },
});
