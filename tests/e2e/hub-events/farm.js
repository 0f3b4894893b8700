const { handOver, newEventsOf } = require('../../support/hub-events');

const VALVE = { application: 'farm', device: 'valve' };
const MINUTE_MS = 60_000;
const raw = (framePayload, more) => ({ rawDownlink: { fPort: 42, framePayload, ...more } });
const hexOf = ({ downlink }) => Buffer.from(downlink.frm_payload, 'base64').toString('hex');

/** Each farm is an application with the provisioned `valve`, and ways to hand its connector events. */
function farmsIn(newWorld) {
  return async (commands = {}, { trigger, ...settings } = {}) => {
    const world = await newWorld({ hub: { limits: { feedbackBatchMs: 1 } } });
    world.config.hubEvents = { trigger };
    world.addApplication('farm', {
      inTts: { formatter: 'json' },
      commands: { mode: 'poll', minPollSeconds: 0, ...commands },
      ...settings,
    });
    const connector = await world.instance();
    await world.provision(connector, 'farm', 'valve');
    const newEvents = newEventsOf(world.hub);
    newEvents();
    const deliver = async (events = newEvents(), to = connector) => {
      await handOver(events, to);
      await world.tts.idle();
      return events;
    };
    const desire = (patch) => {
      world.hub.updateDesired('valve', patch);
      return deliver();
    };
    const send = (body, more) =>
      world.hub.sendToDevice('valve', { body, properties: { Port: '5' }, ...more });
    const outcomes = async (count) => {
      await world.drainUntil(connector, () => world.outcomes().length >= count);
      return world.outcomes();
    };
    const record = () => connector.store.get(VALVE);
    return { world, connector, newEvents, deliver, desire, send, outcomes, record };
  };
}

module.exports = { MINUTE_MS, VALVE, farmsIn, hexOf, raw };
