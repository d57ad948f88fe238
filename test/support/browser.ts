import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { afterTest } from './cleanup.js';
import { PATIENCE_MS } from './wait.js';

const executablePath = ['chromium', 'chromium-browser', 'google-chrome']
  .flatMap((name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name)))
  .find((path) => existsSync(path));

/** A headless Chromium for this test. Without one the test is skipped, or with `CI` set fails. */
export async function openBrowser(test: Mocha.Context) {
  if (!executablePath) {
    assert.ok(!process.env.CI, 'CI needs chromium on PATH.');
    console.log('      Skipped, because there is no chromium on PATH.');
    test.skip();
  }
  const { chromium } = await import('playwright-core');
  const args = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-sync'];
  // The browser is not ours, and is not to run under a sanitizer's runtime.
  const env = { ...process.env, LD_PRELOAD: '' };
  const browser = await chromium.launch({ executablePath, args, env, timeout: PATIENCE_MS });
  afterTest(() => browser.close());
  const context = await browser.newContext();
  context.setDefaultTimeout(PATIENCE_MS);
  return context;
}
