const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { existsSync, mkdirSync } = require('node:fs');
const { delimiter, join } = require('node:path');
const { chromium } = require('playwright-core');
const { until } = require('../support/wait');

const ROOT = join(__dirname, '..', '..');
const OUT = join(ROOT, 'out');
const SLOW = { timeoutMs: 150_000, everyMs: 100 };

let demo, browser, page, address;
let printed = '';
const complaints = [];

function findChromium() {
  const names = ['chromium', 'chromium-browser', 'google-chrome'];
  const paths = process.env.PATH.split(delimiter).flatMap((dir) => names.map((name) => join(dir, name)));
  const found = paths.find((path) => existsSync(path));
  if (!found) throw new Error('Chromium is not on PATH.');
  return found;
}

async function open(options) {
  const opened = await browser.newPage(options);
  opened.on('dialog', (dialog) => {
    complaints.push(`dialog: ${dialog.message()}`);
    void dialog.dismiss();
  });
  opened.on('pageerror', (error) => complaints.push(`error: ${error.message}`));
  await opened.exposeFunction('complain', (text) => complaints.push(text));
  await opened.addInitScript(
    "addEventListener('securitypolicyviolation', (event) => complain('CSP: ' + event.violatedDirective))",
  );
  await opened.goto(address);
  return opened;
}

const rowOf = (panel, text, on = page) =>
  on.locator(`#${panel} > div > details`, { has: on.locator(':scope > summary', { hasText: text }) }).first();

async function opened(panel, text, shows, on = page) {
  const row = rowOf(panel, text, on);
  await row.locator('summary').first().click();
  await row.getByText(shows).first().waitFor();
  return row;
}

/** From now on, the page gets what `change` makes of the connector's answers to `url`. */
const rewrite = (url, change) =>
  page.route(url, async (route) => route.fulfill({ json: change(await (await route.fetch()).json()) }));

beforeAll(async () => {
  mkdirSync(OUT, { recursive: true });
  demo = spawn(process.execPath, [join(ROOT, 'dist/cli/main.js'), 'demo']);
  for (const stream of [demo.stdout, demo.stderr]) stream.on('data', (text) => (printed += text));
  await until(() => /^First round:/m.test(printed) || demo.exitCode !== null, SLOW);
  if (demo.exitCode !== null) throw new Error(`The demo ended:\n${printed}`);
  [address] = /http:\/\/127\.0\.0\.1:\d+\/api\/status\?code=\S+/.exec(printed);
  browser = await chromium.launch({
    executablePath: findChromium(),
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--disable-background-networking',
      '--disable-component-update',
    ],
  });
}, 200_000);

beforeEach(async () => {
  page = await open({ viewport: { width: 1200, height: 800 } });
});

afterEach(async () => {
  await page.unrouteAll({ behavior: 'ignoreErrors' });
  await page.close();
  if (complaints.length > 0) throw new Error(complaints.splice(0).join('\n'));
});

afterAll(async () => {
  await browser?.close();
  if (demo.exitCode !== null) return;
  demo.kill('SIGTERM');
  await once(demo, 'exit');
});

test('the page fits a desktop and a phone, in light and dark', async () => {
  await page.locator('#listeners', { hasText: /[1-9]\d* of \d+ up/ }).waitFor({ timeout: 60_000 });
  const looks = {
    desktop: { viewport: { width: 1200, height: 800 } },
    dark: { viewport: { width: 1200, height: 800 }, colorScheme: 'dark' },
    phone: { viewport: { width: 360, height: 740 }, isMobile: true },
  };
  for (const [name, options] of Object.entries(looks)) {
    const shown = await open(options);
    await opened('devices', 'pump-house', /Last uplink/, shown);
    if (name !== 'desktop') await opened('commands', 'valve-east', 'received', shown);
    if (name !== 'desktop') await opened('devices', 'door-sign', '<script>', shown);
    await shown.mouse.move(0, 0);
    await shown.screenshot({ path: join(OUT, `status-${name}.png`), fullPage: true });
    expect(await shown.evaluate('document.documentElement.scrollWidth')).toBe(options.viewport.width);
    await shown.close();
  }
}, 120_000);

test('the key leaves the address and travels in a header', async () => {
  const key = new URL(address).searchParams.get('code');
  const request = await page.waitForRequest(/view=overview/);
  expect(request.headers()['x-functions-key']).toBe(key);
  expect(page.url() + request.url() + (await page.content())).not.toContain(key);
});

test('a reload works, and the same address shows nothing in another tab', async () => {
  await rowOf('devices', 'tractor').waitFor();
  await page.reload();
  await rowOf('devices', 'tractor').waitFor();
  const stranger = await browser.newPage();
  await stranger.goto(page.url());
  await stranger.getByText('the key is missing').first().waitFor();
  expect(await stranger.content()).not.toContain('tractor');
  await stranger.close();
});

test('a device is found by keyboard and says why it is not served; a refresh leaves it open', async () => {
  await page.keyboard.press('/');
  await page.keyboard.type('old-me');
  await page.locator('#devices footer', { hasText: /^1 device$/ }).waitFor();
  for (const key of ['Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  for (let count = 0; count < 2; count++) await page.waitForResponse(/view=devices/);
  expect(await page.locator('summary:focus').innerText()).toContain('old-meter');
  expect(await page.locator('#devices details[open]').innerText()).toMatch(
    /switched off by the device attribute.*set its attribute azureintegration to true/s,
  );
  expect(await page.inputValue('#search')).toBe('old-me');
});

test('a row that changes places stays open and keeps the focus', async () => {
  // As in the browsers that cannot move an element without taking its focus.
  await page.addInitScript('delete Element.prototype.moveBefore');
  await page.reload();
  const names = page.locator('#devices > div > details > summary strong');
  const first = await names.first().innerText();
  await opened('devices', first, 'DevEUI');
  await rewrite(/view=devices/, (list) => ({
    ...list,
    devices: list.devices.toSorted((a, b) => (a.device === first) - (b.device === first)),
  }));
  await names.last().filter({ hasText: first }).waitFor();
  expect(await page.locator('#devices [open] > summary:focus strong').allInnerTexts()).toEqual([first]);
});

test('a failed refresh keeps the last data on show, until one succeeds', async () => {
  await rowOf('devices', 'tractor').waitFor();
  await page.route(/view=/, (route) => route.abort());
  await page.locator('header', { hasText: 'Out of date' }).waitFor();
  await page.locator('#devices .note', { hasText: 'the connector does not answer' }).waitFor();
  expect(await rowOf('devices', 'tractor').isVisible()).toBe(true);
  await page.unrouteAll();
  await page.getByText('Could not be read').first().waitFor({ state: 'detached' });
  expect(await page.locator('header').innerText()).not.toContain('Out of date');
});

test('a payload that holds a script is shown as text', async () => {
  const row = await opened('devices', 'door-sign', '<script>alert(1)</script>');
  expect(await row.locator('script').count()).toBe(0);
});

test('commands show their timeline, and which is in flight', async () => {
  const row = await opened('commands', 'valve-east', 'acked');
  expect(await row.locator('.timeline').innerText()).toMatch(/received.*nack.*acked/s);
  expect(await rowOf('commands', 'valve-west').innerText()).toContain('In flight');
});

test("a command's state that the page does not know is shown as a warning", async () => {
  await rewrite(/view=commands/, (list) => ({
    ...list,
    commands: list.commands.map((command) => ({ ...command, state: 'unknown' })),
  }));
  await page.reload();
  for (const device of ['valve-east', 'valve-west']) {
    expect(await rowOf('commands', device).locator('.badge.warning').innerText()).toBe('Unknown');
  }
});

test('a dead letter shows its message, and its replay is delivered', async () => {
  const row = await opened('dead-letters', 'frost-sensor', 'uplink_message');
  const mark = printed.length;
  await row.getByRole('button', { name: 'Replay' }).click();
  await row.waitFor({ state: 'detached' });
  await until(() => printed.slice(mark).includes('frost-sensor'));
  await opened('devices', 'frost-sensor', /^Delivered/);
  expect(await rowOf('dead-letters', 'pump-house').innerText()).toContain('blocked');
});
