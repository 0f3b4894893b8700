const { setTimeout: sleep } = require('node:timers/promises');

/** Resolves with the first truthy result of `check`. */
async function until(check, { timeoutMs = 30_000, everyMs = 20 } = {}) {
  const endMs = Date.now() + timeoutMs;
  for (;;) {
    const result = await check();
    if (result) return result;
    if (Date.now() > endMs) throw new Error(`Still false after ${timeoutMs} ms: ${check}`);
    await sleep(everyMs);
  }
}

module.exports = { sleep, until };
