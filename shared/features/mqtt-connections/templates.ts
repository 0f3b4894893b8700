import { ConnectorError, messageOf } from '../../helpers/errors';
import { fillTopic, readTopic, withId } from '../../systems/mqtt/topic';
import type { Application } from '../config/settings';

const SAMPLE_IDS = { device: 'device', devEui: '0000000000000000' };

/** The templates with the application filled in. `inbound` is the one that the connector subscribes to. */
export function templatesOf<Key extends string>(
  application: Application,
  peer: string,
  given: Record<Key, string> | undefined,
  inbound: NoInfer<Key>,
): Record<Key, string> {
  const invalid = (key: string, problem: string): ConnectorError =>
    new ConnectorError('config_invalid', `applications.${application.id}.${peer}.topics${key}: ${problem}`);
  if (!given) throw invalid('', 'is not set');
  const templates = { ...given };
  const samples = (Object.keys(given) as Key[]).map((key): [Key, string] => {
    templates[key] = withId(given[key], 'application', application.id);
    try {
      return [key, fillTopic(templates[key], SAMPLE_IDS)];
    } catch (error) {
      throw invalid(`.${key}`, messageOf(error));
    }
  });
  const [echo] =
    samples.find(([key, topic]) => key !== inbound && readTopic(templates[inbound], topic)) ?? [];
  if (echo) throw invalid(`.${echo}`, `overlaps ${inbound}, so the connector would read its own messages`);
  return templates;
}
