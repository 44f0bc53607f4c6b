// In this directory: npx wsrec serve -- npx playwright test
import { expect, test } from 'wsrec/playwright';

test('a known symbol', async ({ page }) => {
  await page.goto('/quotes/IBM');
  await expect(page.locator('body')).toContainText('142.5');
});

test('an unknown symbol', async ({ request }) => {
  expect((await request.get('/quotes/NONE')).status()).toBe(404);
});
