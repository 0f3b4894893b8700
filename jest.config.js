// Tests are plain JavaScript and load dist/, so they run the code that ships.
module.exports = {
  roots: ['tests'],
  transform: {},
  testTimeout: 60_000,
  maxWorkers: 3,
  workerIdleMemoryLimit: '1GB',
  // With nothing left open, a worker of 600 MB still takes most of the default 500 ms just to end.
  workerGracefulExitTimeout: 2000,
};
