const { fork } = require('node:child_process');

const TIMEOUT_MS = 5 * 60_000;
const LIFE_MS = 70 * 60_000;

/** Starts a script that calls `answer`. `ask` sends it one request at a time, and gives the reply. */
function startChild(script) {
  const child = fork(script, { execArgv: ['--expose-gc'], timeout: LIFE_MS });
  const exited = new Promise((resolve) => child.once('exit', resolve));
  return {
    ask: (request) =>
      new Promise((resolve, reject) => {
        const timer = setTimeout(() => reject(new Error(`${script} did not answer`)), TIMEOUT_MS).unref();
        void exited.then(() => reject(new Error(`${script} ended early`)));
        child.once('message', (reply) => {
          clearTimeout(timer);
          resolve(reply);
        });
        child.send(request);
      }),
    async stop() {
      child.kill();
      await exited;
    },
  };
}

/** The child's side. It ends when its parent does. */
function answer(handle) {
  process.on('message', async (request) => process.send(await handle(request)));
  process.on('disconnect', () => process.exit());
}

module.exports = { answer, startChild };
