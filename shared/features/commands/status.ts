import { isoTime } from '../../helpers/time';
import type { Telemetry } from '../../systems/azure/telemetry';
import type { Command } from './command';

/** A command's outcome as telemetry. It sits under one key, clear of the names in a device template. */
export function statusOf(command: Command): Telemetry {
  const { id, application, device, messageId, name, state, reason, transmissions, corrections } = command;
  const atUtc = isoTime(command.endedAtMs ?? command.enqueuedAtMs);
  return {
    // A reader that drops duplicates must not drop a correction.
    messageId: corrections ? `${id}-status-${corrections + 1}` : `${id}-status`,
    properties: {
      messageType: 'commandStatus',
      'iothub-creation-time-utc': atUtc,
      ApplicationId: application,
      DeviceId: device,
      commandId: id,
      status: state,
    },
    body: {
      commandStatus: {
        commandId: id,
        messageId: messageId ?? null,
        name: name ?? null,
        status: state,
        code: reason?.code ?? null,
        reason: reason?.message ?? null,
        transmissions,
        atUtc,
      },
    },
  };
}
