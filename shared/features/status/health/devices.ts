// What only an application's devices show: that many have fallen silent, or have lost their decoder or their identity.
import { DAY_MS, spanText } from '../../../helpers/time';
import { FILTERS, isExpected } from '../device-query';
import type { DeviceView, Finding } from '../views';
import { finding, some } from './finding';

/** One or two silent devices may have flat batteries, and a decoder may ignore one or two uplinks. */
const FEW = 3;
const SILENT_SHARE = { warning: 0.5, error: 0.75 };
/** A decoder that nobody mends may have been removed on purpose, so the finding fades. */
const UNDECODED_MS = { error: 7 * DAY_MS, warning: 30 * DAY_MS };

function* silent(heard: DeviceView[]): Generator<Finding> {
  const late = heard.filter(FILTERS.late).length;
  if (late < FEW || late < heard.length * SILENT_SHARE.warning) return;
  yield finding(
    late >= heard.length * SILENT_SHARE.error ? 'error' : 'warning',
    'devices_silent',
    `${late} of ${heard.length} devices have fallen silent.`,
    'ttn-azure devices --late lists them. Check their gateways, and switch off or delete those that are retired.',
  );
}

function* undecoded(heard: DeviceView[], nowMs: number): Generator<Finding> {
  const ageOf = ({ decodedAtMs = -Infinity }: DeviceView): number => nowMs - decodedAtMs;
  const decoding = heard.filter((view) => view.heard === 'recently' && ageOf(view) < UNDECODED_MS.warning);
  const stopped = decoding.filter((view) => view.undecoded);
  const uplinks = stopped.reduce((sum, view) => sum + (view.undecoded ?? 0), 0);
  if (uplinks < FEW || stopped.length < decoding.length / 2) return;
  const ageMs = Math.min(...stopped.map(ageOf));
  yield finding(
    ageMs < UNDECODED_MS.error && stopped.length * FEW <= uplinks ? 'error' : 'warning',
    'decoder_stopped',
    `${some(stopped.length, 'device has', 'devices have')} sent only bytes for ${spanText(ageMs)}, and had decoded values before.`,
    'Check the uplink formatter in the TTS Console, where the live data shows its errors.',
  );
}

function* collisions(views: DeviceView[]): Generator<Finding> {
  const [first, ...others] = views.filter(({ state }) => state === 'collision');
  if (!first) return;
  const which = first.device + (others.length > 0 ? ` and ${others.length} more` : '');
  yield finding(
    'error',
    'identity_collision',
    `No reading of ${which} is delivered: ${first.why ?? ''}.`,
    first.fix && `To mend that, ${first.fix}.`,
  );
}

export function deviceFindings(views: DeviceView[], nowMs: number): Finding[] {
  const heard = views.filter((view) => view.heard !== 'never' && isExpected(view));
  return [...collisions(views), ...silent(heard), ...undecoded(heard, nowMs)];
}
