// The demo's page, from start to finish. SCREENSHOT names a file for the README's picture.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createSiweMessage } from 'viem/siwe';
import { launchChromium } from './support/chromium.mjs';
import { startDev } from './support/process.mjs';

test('in Chromium: sign in, donate, link a wallet, claim, redeem and buy', async (t) => {
  const [dev, chromium] = await Promise.all([startDev(), launchChromium()]);
  t.after(() => Promise.all([dev.stop('SIGTERM'), chromium.close()]));
  const page = await chromium.newPage({ viewport: { width: 1200, height: 760 } });
  const errors = [];
  page.on('pageerror', (error) => errors.push(error));
  // The page signs the message that the route wrote. Here it gets viem's in its place.
  await page.route('**/wallet/challenge', async (route) => {
    const json = await (await route.fetch()).json();
    const message = createSiweMessage({
      ...json,
      ...route.request().postDataJSON(),
      chainId: json.chain_id,
      version: '1',
    });
    await route.fulfill({ json: { ...json, message } });
  });
  await page.goto(dev.url);

  const outcomes = [
    /demo@example.org/,
    /stored once/,
    /Keep it <b>up<\/b>!.*left: 1/,
    /Linked 0x/,
    /one voucher/,
    /wallet: 1/,
    /Donations are up/,
  ];
  for (const [at, outcome] of outcomes.entries()) {
    const step = page.locator(`#steps li:nth-child(${at + 1})`);
    await step.getByRole('button').click();
    await step.and(page.locator('.done, .failed')).waitFor({ timeout: 60_000 });
    assert.match(await step.getByRole('status').textContent(), outcome);
    assert.match(await page.locator('#calls').textContent(), /(GET|POST) \S+200/);
    assert.equal(await page.locator('b').count(), 0, 'markup in an event stays text');
  }
  assert.deepEqual(errors, []);
  if (process.env.SCREENSHOT) {
    await page.getByText('Claim the badge').click();
    await page.screenshot({ path: process.env.SCREENSHOT });
  }
});
