// In this directory: npx wsrec serve -- npx playwright test
// docs/how-to/application-servers.md has the command that records it.
import { expect, test } from 'wsrec/playwright';

// Both tests make the application send `GET /lamps` twice, and each needs its own responses.
for (const [title, quantity, stock] of [
  ['buys one lamp', 1, 10],
  ['buys three lamps', 3, 9],
]) {
  test(title, async ({ page }) => {
    await page.goto('/');
    await expect(page.getByText(`${stock} lamps in stock`)).toBeVisible();
    await page.getByLabel('Quantity').fill(String(quantity));
    await page.getByRole('button', { name: 'Buy' }).click();
    await expect(page.getByText(`You paid ${40 * quantity} euros`)).toBeVisible();
    await page.goto('/');
    await expect(page.getByText(`${stock - quantity} lamps in stock`)).toBeVisible();
  });
}
