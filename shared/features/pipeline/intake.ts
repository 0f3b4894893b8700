import { Deadline } from '../../helpers/deadline';
import { ConnectorError, reasonOf } from '../../helpers/errors';
import { decodeText } from '../../helpers/text';
import { MAX_MESSAGE_BYTES, type TtsMessage } from '../../systems/tts/message';
import type { DeviceRef } from '../devices/record';
import type { DeadLetters } from '../retry/dead-letters';
import { newJob } from '../retry/jobs';
import { isLive, type Origin } from './arrival';
import type { Outcome, Pipeline, PipelineParts } from './pipeline';

/** Fits a table row even if every character needs escaping. */
const MAX_KEPT_BYTES = 64 * 1024;

/** What a way in needs. */
export interface IntakeParts extends PipelineParts {
  pipeline: Pipeline;
  deadLetters: DeadLetters;
}

/** The id comes from a topic, which may be longer than a table's key. */
const shortened = ({ application, device }: DeviceRef): DeviceRef => ({
  application,
  device: device.slice(0, 128),
});

export function countLost({ observer, clock }: IntakeParts, ref: DeviceRef, error: ConnectorError): void {
  observer.uplink({
    ...shortened(ref),
    arrivedAtMs: clock.now(),
    reason: reasonOf(error),
    result: 'lost',
    firstSight: true,
  });
}

/** What `read` makes of a payload. No sender hears of a refusal, so an unusable one is kept as a dead letter. */
export async function readOrDeadLetter<T>(
  { deadLetters, observer, clock, log }: IntakeParts,
  ref: DeviceRef,
  payload: Buffer,
  read: (text: string) => T,
): Promise<T | undefined> {
  try {
    if (payload.length > MAX_MESSAGE_BYTES)
      throw new ConnectorError('too_large', 'the message is larger than 1 MB');
    return read(decodeText(payload));
  } catch (error) {
    const reason = reasonOf(error);
    const short = shortened(ref);
    const arrivedAtMs = clock.now();
    const job = newJob('message', short, arrivedAtMs, payload.toString('utf8', 0, MAX_KEPT_BYTES));
    await deadLetters.add(job, reason);
    log.error('dead_lettered', { ...short, deadLetterId: job.id, ...reason });
    observer.uplink({ ...short, arrivedAtMs, reason, result: 'deadLettered', firstSight: true });
    return undefined;
  }
}

/** For all origins but a webhook. The message counts for the application whose connection it came on, whatever it says itself. */
export function accept(
  { pipeline, tuning, clock, log }: IntakeParts,
  application: string,
  given: TtsMessage,
  origin: Origin = { kind: 'subscription' },
): Promise<Outcome> {
  const ids = { ...given.end_device_ids, application_ids: { application_id: application } };
  const message = { ...given, end_device_ids: ids };
  const arrivedAtMs = clock.now();
  const deadline = new Deadline(arrivedAtMs, isLive(origin) ? tuning.forwardDeadlineMs : Infinity);
  return pipeline.accept(
    { application, message, text: JSON.stringify(message), arrivedAtMs, origin, deadline },
    log,
  );
}
