const port = Number(process.env.PORT ?? 3000);

export default {
  testMatch: 'shop.example.js',
  outputDir: '../../node_modules/.cache/playwright-shop',
  fullyParallel: true,
  workers: 2,
  webServer: { command: 'node app.js', port },
  use: {
    baseURL: `http://127.0.0.1:${port}`,
    // Without CHROMIUM, this is the browser that `npx playwright install` fetches.
    launchOptions: {
      executablePath: process.env.CHROMIUM,
      args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
    },
  },
};
