import { isObject, type Json } from '../../helpers/json';

/** A status's index is its numeric code. */
const STATUSES = ['Success', 'Expired', 'DeliveryCountExceeded', 'Rejected', 'Purged'] as const;

/** The outcome of one cloud-to-device message. */
export interface FeedbackRecord {
  deviceId: string;
  messageId?: string;
  status: (typeof STATUSES)[number];
  /** When the outcome was reached. */
  atMs: number;
}

/** Older hubs spell the members in PascalCase, and the status as a number. What cannot be read is left out. */
export function feedbackRecordsOf(batch: Json | undefined): FeedbackRecord[] {
  return (Array.isArray(batch) ? batch : []).filter(isObject).flatMap((entry) => {
    const members = new Map(Object.entries(entry).map(([name, value]) => [name.toLowerCase(), value]));
    const text = (name: string): string | undefined => {
      const value = members.get(name);
      return typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
    };
    const code = text('statuscode')?.toLowerCase();
    const status = STATUSES.find((name, index) => code === name.toLowerCase() || code === String(index));
    const deviceId = text('deviceid');
    const atMs = Date.parse(text('enqueuedtimeutc') ?? '');
    if (!status || !deviceId || Number.isNaN(atMs)) return [];
    return [{ deviceId, messageId: text('originalmessageid'), status, atMs }];
  });
}
