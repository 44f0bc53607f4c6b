// Measures the coverage of src/ by the unit tests. The other tests run the bundles in dist/, which are not measured.
import { defineConfig } from 'vitest/config';
import baseConfig from '../vitest.config.js';

export default defineConfig({
  test: {
    ...baseConfig.test,
    include: ['test/unit/**/*.test.js'],
    coverage: {
      enabled: true,
      include: ['src/**/*.ts'],
      exclude: ['src/admin/dashboard/**'],
      reporter: ['text', 'html'],
      reportOnFailure: true,
    },
  },
});
