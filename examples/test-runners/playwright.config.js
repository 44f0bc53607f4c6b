export default {
  testMatch: 'playwright.example.js',
  outputDir: '../../node_modules/.cache/playwright',
  // Without CHROMIUM, this is the browser that `npx playwright install` fetches.
  use: {
    launchOptions: {
      executablePath: process.env.CHROMIUM,
      args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
    },
  },
};
