// Everything that is known of one command, in the order of time, for whoever has to find out what went wrong.

const flags = (facts) => Object.keys(facts).filter((name) => facts[name] === true);
const line = (atMs, ...words) => ({ atMs, text: words.flat().filter(Boolean).join(' ') });

function asked({ kind, confirmed, maxAttempts, repeatable, replace, reboot, invalid, urgent, message }) {
  const lifetime = message?.hasOwnExpiry && `lives ${(message.expiresAtMs - message.enqueuedAtMs) / 1000} s`;
  const attempts = confirmed && `${maxAttempts} attempts`;
  return [kind, ...flags({ confirmed, repeatable, replace, reboot, invalid, urgent }), attempts, lifetime];
}

/** What the sender, TTS and the device saw. */
function outline(command) {
  const { number, sentAtMs, pushes, transmissions, answer, message, settledAtMs, statuses } = command;
  return [
    line(sentAtMs, 'sent:', asked(command)),
    ...(command.deadlineMs ? [line(command.deadlineMs, 'deadline')] : []),
    ...pushes.map((push) => line(push.atMs, 'pushed', push.token, flags(push))),
    ...transmissions.map(({ atMs, received }) => line(atMs, received ? 'RECEIVED' : 'frame lost')),
    ...(answer ? [line(answer.atMs, 'answered', answer.hubRefusal ?? answer.status)] : []),
    ...(message?.outcome ? [line(settledAtMs, 'hub:', message.outcome)] : []),
    ...statuses.map(
      ({ arrivedAtMs, messageId, body: { status, code, transmissions: count, atUtc, reason } }) =>
        line(
          arrivedAtMs,
          messageId.replace(/^\w+-/, ''),
          `${status} (${code}, ${count} on air)`,
          atUtc,
          reason,
        ),
    ),
  ].map(({ atMs, text }) => line(atMs, `#${number}`, text));
}

function details({ hungPushes, stays, events }) {
  return [
    ...hungPushes.map((atMs) => line(atMs, 'push left hanging')),
    ...stays.filter(({ toMs }) => toMs < Infinity).map(({ toMs }) => line(toMs, 'left the queue')),
    ...events.flatMap((event) => [
      line(event.atMs, 'TTS:', event.type, event.error, event.token, flags(event)),
      ...event.deliveries.map(({ atMs, status }) => line(atMs, `webhook: ${status} to ${event.type}`)),
    ]),
  ];
}

function surroundings({ device, transmissions }, { kills, politeRestarts, storageOutages }) {
  const decides = (uplink, index) =>
    transmissions.some(({ atMs }) => atMs < uplink.atMs && atMs > (device.uplinks[index - 1]?.atMs ?? 0));
  return [
    ...device.uplinks.filter(decides).map((uplink) => line(uplink.atMs, 'next uplink', flags(uplink))),
    ...device.joins.map((atMs) => line(atMs, 'device joined')),
    ...device.lists.map((list) => line(list.atMs, 'queue listed', flags(list))),
    ...device.replaces.map((replace) => line(replace.atMs, 'queue replaced', flags(replace))),
    ...device.failedReads.map((atMs) => line(atMs, 'Network Server not read')),
    line(device.deletedAtMs, 'device deleted'),
    line(device.replacedAtMs, 'device replaced'),
    ...kills.map(({ atMs, process }) => line(atMs, 'killed', process)),
    ...politeRestarts.map(({ atMs, process }) => line(atMs, 'restarted', process)),
    ...storageOutages.flatMap(({ fromMs, toMs }) => [line(fromMs, 'Storage down'), line(toMs, 'Storage up')]),
  ];
}

/** `timeline` is the ledger's, which is shown and never judged. */
function storyOf(command, records, timeline = []) {
  const { number, id, device, sentAtMs, message } = command;
  const own = [
    ...outline(command),
    ...details(command),
    ...timeline.map(({ atMs, what, detail }) => line(atMs, 'ledger:', what, detail)),
  ];
  const endMs = command.statuses.length > 0 ? Math.max(...own.map(({ atMs }) => atMs)) : Infinity;
  const others = device.commands.filter((other) => other !== command).flatMap(outline);
  const around = [...others, ...surroundings(command, records)].filter(
    ({ atMs }) => atMs > sentAtMs - 5000 && atMs < endMs,
  );
  return {
    number,
    id,
    device: `${device.id} (class ${device.class}, ${device.version})`,
    hubDeliveries: message?.deliveries,
    story: [...own, ...around]
      .sort((a, b) => a.atMs - b.atMs)
      .map(({ atMs, text }) => `${new Date(atMs).toISOString().slice(11, 23)} ${text}`),
  };
}

module.exports = { storyOf };
