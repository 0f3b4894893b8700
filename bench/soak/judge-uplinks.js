// What became of each uplink that TTS received.
const { count } = require('./judge-commands');

/** The pause between two writes of receipts, and the time that a write takes on a busy machine. */
const UNWRITTEN_MS = 5000;
const KEEPS_RECEIPTS = /^(http|sync)/;

/** The spans of time whose receipts a kill may have taken with it. While Storage is down they pile up. */
function unwrittenSpans({ kills, storageOutages }) {
  return kills
    .filter(({ process }) => KEEPS_RECEIPTS.test(process))
    .map(({ atMs }) => {
      const outage = storageOutages.find(({ fromMs, toMs }) => fromMs < atMs && toMs > atMs - UNWRITTEN_MS);
      return { fromMs: (outage?.fromMs ?? atMs) - UNWRITTEN_MS, toMs: atMs + 1000 };
    });
}

function judgeUplinks(records, dead) {
  const { uplinks } = records;
  const missing = uplinks.filter(({ messageIds }, number) => messageIds.length === 0 && !dead.has(number));
  const doubled = uplinks.filter(({ messageIds }) => messageIds.length > 1);
  const spans = unwrittenSpans(records);
  const wasUnwritten = (atMs) => spans.some(({ fromMs, toMs }) => atMs >= fromMs && atMs <= toMs);
  return {
    sent: uplinks.length,
    accepted: count(uplinks, ({ accepted }) => accepted),
    recovered: count(uplinks, ({ recovered }) => recovered),
    deadLettered: count(uplinks, ({ messageIds }) => messageIds.length === 0) - missing.length,
    lost: count(missing, ({ accepted }) => accepted),
    notRecovered: count(missing, ({ accepted }) => !accepted),
    doubled: doubled.length,
    doubledByAKill: count(doubled, ({ handledAtMs }) => handledAtMs.some(wasUnwritten)),
    doubledUnderAnotherId: count(uplinks, ({ messageIds: ids }) => ids.some((id) => !id || id !== ids[0])),
  };
}

module.exports = { judgeUplinks };
