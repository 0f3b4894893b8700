// Preloaded into a worker: appends each module that is required, and who required it, to TRACE_LOADS_TO.
const { appendFileSync } = require('node:fs');
const Module = require('node:module');

const { require: load } = Module.prototype;

Module.prototype.require = function (request) {
  if (!this.filename.includes('node_modules') && !Module.isBuiltin(request)) {
    appendFileSync(process.env.TRACE_LOADS_TO, `${JSON.stringify({ from: this.filename, request })}\n`);
  }
  return load.call(this, request);
};
