/** Gives a function that gives what the hub has routed since its last call. */
function newEventsOf(hub) {
  const seen = new Set();
  return () =>
    hub.log.partitions.flatMap(({ events }) => events).filter((event) => !seen.has(event) && seen.add(event));
}

/** As the Functions library hands a batch over. */
async function handOver(events, connector) {
  const metadata = {
    propertiesArray: events.map(({ content }) => content.properties),
    systemPropertiesArray: events.map(({ source, deviceId }) => ({
      'iothub-message-source': source,
      'iothub-connection-device-id': deviceId,
    })),
  };
  const bodies = events.map(({ content }) => JSON.parse(content.body));
  await (await connector.hubEvents()).fromEventHubs(bodies, metadata, connector.log);
}

module.exports = { handOver, newEventsOf };
