const { readFileSync } = require('node:fs');

/** `env` makes a worker note its requires in `file`, and `read` gives them as `{ from, request }`. */
function traceLoads(file) {
  return {
    env: {
      NODE_OPTIONS: `--require ${JSON.stringify(require.resolve('./trace-loads'))}`,
      TRACE_LOADS_TO: file,
    },
    read: () =>
      readFileSync(file, 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
  };
}

module.exports = { traceLoads };
