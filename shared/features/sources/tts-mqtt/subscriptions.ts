import type { MqttSubscription } from '../../../systems/mqtt/client';
import { readTopic, topicFilter, withId } from '../../../systems/mqtt/topic';
import { DOWNLINK_EVENTS, parseMessage } from '../../../systems/tts/message';
import type { Application } from '../../config/settings';
import type { DeviceRef } from '../../devices/record';
import { ttsUserOf } from '../../mqtt-connections/login';
import { accept, countLost, type IntakeParts, readOrKeep } from '../intake';

const DEVICE_NEWS = ['up', 'join', 'location/solved'];

export function ttsTemplateOf(application: Application, suffix: string): string {
  return withId(`v3/{user}/devices/{device}/${suffix}`, 'user', ttsUserOf(application));
}

/** What a webhook would bring. */
export function ttsSubscriptions(parts: IntakeParts, application: Application): MqttSubscription[] {
  const events = application.commands.mode === 'off' ? [] : DOWNLINK_EVENTS.map((name) => `down/${name}`);
  return [...DEVICE_NEWS, ...events].map((suffix) => {
    const template = ttsTemplateOf(application, suffix);
    const refOf = (topic: string): DeviceRef => ({
      application: application.id,
      device: readTopic(template, topic)?.device ?? '',
    });
    return {
      filter: topicFilter(template),
      async handle({ topic, payload }) {
        const message = await readOrKeep(parts, refOf(topic), payload, parseMessage);
        if (message) await accept(parts, application.id, message);
      },
      onDropped({ topic }, error) {
        if (suffix === 'up') countLost(parts, refOf(topic), error);
      },
    };
  });
}
