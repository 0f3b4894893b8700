// Why a nack may have proved nothing. Each takes the command and its `unknown` status.
const { eventsOf } = require('./facts');

/** What the connector allows an uplink for its way, and a moment for the two clocks. */
const CROSSING_MS = 5050;
const RECENT_FRAMES = 20;

/** Whether `test` is true of any frame that had been nacked by then, with the device's uplinks around it. */
const ofANack = (test) => (command, status) =>
  command.transmissions.some((frame) => {
    const { device } = command;
    const nack = eventsOf(command, 'downlink_nack').find(
      ({ token, atMs }) => token === frame.token && atMs < status.atMs,
    );
    const received = device.uplinks.filter(({ lost, atMs }) => !lost && atMs < status.atMs);
    const sinceMs = received.findLast(({ atMs }) => atMs < frame.atMs)?.atMs ?? 0;
    const after = received.filter(({ atMs }) => atMs > frame.atMs);
    const others = device.commands
      .flatMap(({ transmissions }) => transmissions)
      .filter((other) => other !== frame && other.atMs < status.atMs);
    return nack && test({ device, frame, nack, sinceMs, after, others, status });
  });

const NACK_CAUSES = {
  'uplink lost': ofANack(({ device, nack, sinceMs }) =>
    device.uplinks.some(({ lost, atMs }) => lost && atMs > sinceMs && atMs < nack.atMs),
  ),
  'uplink crossed the downlink': ofANack(({ after: [next] }) => next?.crossed),
  'class C: no uplink before the timeout': ofANack(
    ({ device, nack, after: [next] }) => device.class === 'C' && !(next?.atMs < nack.atMs),
  ),
  'class C: uplink too close to a frame': ofANack(
    ({ device, frame, sinceMs, after: [next], others }) =>
      device.class === 'C' &&
      next &&
      (next.atMs < frame.atMs + CROSSING_MS || others.some(({ atMs }) => atMs > sinceMs)),
  ),
  'Network Server not read': ofANack(({ device, nack, status }) =>
    device.failedReads.some((atMs) => atMs > nack.atMs && atMs < status.atMs),
  ),
  // Its lists name only their newest frames. A confirmed uplink gets a frame in answer.
  'Network Server read too late': ofANack(({ frame, nack, after, others, status }) => {
    const isFollowed =
      after.some(({ confirmed }) => confirmed) || others.some(({ atMs }) => atMs > frame.atMs);
    const isHandled = nack.deliveries.some((each) => each.status === 200 && each.atMs < status.atMs + 2000);
    return after.length >= RECENT_FRAMES || (isFollowed && (after.length > 1 || !isHandled));
  }),
};

module.exports = { NACK_CAUSES };
