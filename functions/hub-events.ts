import { app } from '@azure/functions';
import { entityPathOf } from '../shared/adapters/hub/events/connection';
import { AS_IT_CAME, config, connector } from './instance';

const settings = config.hubEvents;

if (settings?.trigger === 'eventGrid') {
  // After a throw, Event Grid delivers the event again.
  app.eventGrid('hubEvents', {
    handler: (event, context) =>
      connector.logs.during(context, async (log) => (await connector.hubEvents()).fromEventGrid(event, log)),
  });
} else if (settings) {
  const { connection, consumerGroup } = settings;
  app.eventHub('hubEvents', {
    ...AS_IT_CAME,
    connection,
    consumerGroup,
    // The binding needs some name. Once the setting is mended, its EntityPath overrules this one.
    eventHubName: entityPathOf(process.env[connection]) ?? 'events',
    cardinality: 'many',
    // The checkpoint moves on even after a throw, so only this carries a batch over a Storage outage.
    retry: {
      strategy: 'exponentialBackoff',
      maxRetryCount: 360,
      minimumInterval: 1000,
      maximumInterval: 60_000,
    },
    handler: (bodies, context) =>
      connector.logs.during(context, async (log) =>
        (await connector.hubEvents()).fromEventHubs(bodies, context.triggerMetadata, log),
      ),
  });
}
