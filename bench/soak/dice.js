const { createHash } = require('node:crypto');

/** Each name has a sequence of its own, so that the timing of one part does not change another's draws. */
function diceOf(seed, name) {
  let draws = 0;
  const next = () =>
    createHash('sha256').update(`${seed}/${name}/${draws++}`).digest().readUInt32BE() / 2 ** 32;
  return {
    next,
    chance: (share) => next() < share,
    pick: (items) => items[Math.floor(next() * items.length)],
    shuffle: (items) =>
      items
        .map((item) => [next(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}

module.exports = { diceOf };
