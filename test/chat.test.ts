import assert from 'node:assert/strict';
import { openBrowser } from './support/browser.js';
import { launchExample } from './support/example.js';
import { until } from './support/wait.js';
import { wsClient } from './support/websocket.js';

async function openTab(browser, url) {
  const page = await browser.newPage();
  const errors = [];
  let sockets = 0;
  page.on('pageerror', (error) => errors.push(error));
  page.on('websocket', () => sockets++);
  await page.goto(url);
  return {
    ...{ page, errors, sockets: () => sockets },
    lines: () => page.locator('.said span').allTextContents(),
    async worker() {
      const [, id, pid] = await until(async () =>
        /Worker (\d+), process (\d+)/.exec(await page.textContent('#status')),
      );
      return { id, pid };
    },
    async say(text) {
      await page.fill('input', text);
      await page.press('input', 'Enter');
    },
  };
}

describe('the chat example', () => {
  it('works between two browser tabs on different workers, across a reload', async function () {
    const [chat, browser] = await Promise.all([launchExample('chat'), openBrowser()]);
    const left = await openTab(browser, `${chat.url}/?name=Left`);
    const right = await until(async () => {
      const tab = await openTab(browser, `${chat.url}/?name=${encodeURIComponent('<i>Right</i>')}`);
      if ((await tab.worker()).id !== (await left.worker()).id) return tab;
      // It stays open, so the next one finds the other worker less loaded.
    });
    const tabs = [left, right];
    const said = [];
    async function say(tab, text) {
      said.push(text);
      await tab.say(text);
      for (const each of tabs) await until(async () => (await each.lines()).includes(text));
    }

    await say(left, 'Hello from one worker');
    await say(right, '<img src=x onerror=alert(1)> Grüße 😀');
    const before = await Promise.all(tabs.map((tab) => tab.worker()));
    chat.signal('SIGUSR1');
    await say(left, 'Said during the reload');
    for (const [index, tab] of tabs.entries())
      await until(async () => (await tab.worker()).pid !== before[index].pid);
    await say(right, 'Still here');

    for (const [index, tab] of tabs.entries()) {
      assert.deepEqual(await tab.lines(), said);
      assert.deepEqual([(await tab.worker()).id, tab.sockets(), tab.errors], [before[index].id, 1, []]);
      assert.equal(await tab.page.locator('#log img, #log i').count(), 0);
    }
    assert.equal(await left.page.locator('.said b').last().textContent(), '<i>Right</i>');
    await right.page.close();
    await left.page.getByText('<i>Right</i> left').waitFor();
    await assert.rejects(wsClient(chat.url, { origin: 'http://elsewhere.test' }), /403/);
    assert.equal(chat.stderr, '');
  });
});
