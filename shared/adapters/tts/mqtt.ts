import type { Application } from '../../features/config/settings';
import type { DeviceRef } from '../../features/devices/record';
import type { MqttServer } from '../../features/mqtt-connections/login';
import { accept, countLost, type IntakeParts, readOrDeadLetter } from '../../features/pipeline/intake';
import { ConnectorError } from '../../helpers/errors';
import type { MqttSubscription } from '../../systems/mqtt/client';
import { readTopic, topicFilter, withId } from '../../systems/mqtt/topic';
import { DOWNLINK_EVENTS, parseMessage } from '../../systems/tts/message';

const DEVICE_MESSAGES = ['up', 'join', 'location/solved'];

/** TTS knows an application by this name, in the login and in every topic. */
const ttsUserOf = ({ id, tts }: Application): string => (tts?.tenant ? `${id}@${tts.tenant}` : id);

export function ttsServerOf(application: Application): MqttServer {
  const { id, tts, apiKey } = application;
  if (!tts || !apiKey)
    throw new ConnectorError('config_invalid', `applications.${id}.apiKey is not set`, { retryable: false });
  const login = { username: ttsUserOf(application), password: apiKey };
  return {
    peer: 'tts',
    application: id,
    settings: { url: tts.mqttUrl, protocolVersion: 4, ...login, ca: tts.ca },
  };
}

export function ttsTemplateOf(application: Application, suffix: string): string {
  return withId(`v3/{user}/devices/{device}/${suffix}`, 'user', ttsUserOf(application));
}

/** What a webhook would bring. */
export function ttsSubscriptions(parts: IntakeParts, application: Application): MqttSubscription[] {
  const events = application.commands.mode === 'off' ? [] : DOWNLINK_EVENTS.map((name) => `down/${name}`);
  return [...DEVICE_MESSAGES, ...events].map((suffix) => {
    const template = ttsTemplateOf(application, suffix);
    const refOf = (topic: string): DeviceRef => ({
      application: application.id,
      device: readTopic(template, topic)?.device ?? '',
    });
    return {
      filter: topicFilter(template),
      async handle({ topic, payload }) {
        const message = await readOrDeadLetter(parts, refOf(topic), payload, parseMessage);
        if (message) await accept(parts, application.id, message);
      },
      onDropped({ topic }, error) {
        if (suffix === 'up') countLost(parts, refOf(topic), error);
      },
    };
  });
}
