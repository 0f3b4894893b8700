import { parseEnvelope } from '../../features/commands/envelope';
import { exactJsonOf, invalid } from '../../features/commands/exact-json';
import { PROPERTY_NAMES, refuseNearMisses, valueOf } from '../../features/commands/names';
import { parseCloudMessage, type ParsedCommand, parseOrRefuse } from '../../features/commands/parse';
import { textIn } from '../../features/commands/payload';
import type { CommandSettings } from '../../features/config/settings';
import { isObject, type Json, tryParseJson } from '../../helpers/json';
import type { MqttMessage } from '../../systems/mqtt/client';

/** With the user property `Port` or `method-name` it reads like a hub message. Otherwise it is a JSON envelope. */
export function parseBrokerCommand(
  { userProperties, payload }: Pick<MqttMessage, 'userProperties' | 'payload'>,
  settings: CommandSettings,
): { parsed: ParsedCommand; messageId?: string } {
  const has = (name: string): boolean => valueOf(userProperties, name) !== undefined;
  const idProperty = valueOf(userProperties, 'messageId');
  const withId = (
    parsed: ParsedCommand,
    id: Json | undefined,
  ): { parsed: ParsedCommand; messageId?: string } => ({
    parsed,
    messageId: typeof id === 'number' || (typeof id === 'string' && id !== '') ? String(id) : undefined,
  });
  if (has('port') || has('method-name'))
    return withId(parseCloudMessage(userProperties, payload, settings), idProperty);
  const envelope = tryParseJson(payload.toString('utf8').trim());
  const parsed = parseOrRefuse(undefined, () => {
    refuseNearMisses(Object.keys(userProperties));
    const misplaced = PROPERTY_NAMES.find(has);
    if (misplaced) throw invalid(`the user property ${misplaced} needs the user property Port beside it`);
    const exact = exactJsonOf(textIn(payload));
    if (!isObject(exact))
      throw invalid(
        'a command needs the user property Port, or a JSON body like {"port":1,"payload":"AQ=="}',
      );
    return parseEnvelope(exact, settings);
  });
  return withId(parsed, (isObject(envelope) ? valueOf(envelope, 'messageId') : undefined) ?? idProperty);
}
