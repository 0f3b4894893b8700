import { type Application, isHosted, type Json, type Published, type Stack } from './model';
import type { Registry } from './registry';

export const STORAGE_PACKAGE = 'storage-integration';

const MAX_STORED = 500_000;
const ROWS_IN_A_BATCH = 5;

export interface StoredUplink {
  /** Within a batch, the newest uplink has the lowest. */
  rowId: number;
  device: string;
  atNs: bigint;
  /** When its batch is written. */
  visibleAtMs: number;
  text: string;
}

export interface Selection {
  device?: string;
  afterNs?: bigint;
  beforeNs?: bigint;
}

/** `undefined` for anything but a UTC time. */
export function nanosecondsOf(time: unknown): bigint | undefined {
  const [, seconds = '', fraction = ''] = /^(.{19})(?:\.(\d{1,9}))?Z$/.exec(String(time)) ?? [];
  const wholeMs = Date.parse(`${seconds}Z`);
  return Number.isNaN(wholeMs) ? undefined : BigInt(wholeMs) * 1_000_000n + BigInt(fraction.padEnd(9, '0'));
}

export const hasStorage = (stack: Stack, application: Application): boolean =>
  application.hasStorageIntegration ?? isHosted(stack, application);

function storedCopyOf({ correlation_ids, uplink_message, ...envelope }: Json): Json {
  const { session_key_id, ...uplink } = uplink_message as Json;
  return { ...envelope, uplink_message: uplink };
}

/** The Storage Integration's database. Each association stores a copy of its own. */
export class StoredUplinks {
  private readonly byApplication = new Map<string, StoredUplink[]>();
  private rows = 0;

  constructor(
    private readonly stack: Stack,
    private readonly registry: Registry,
  ) {
    stack.events.on('message', (published) => this.store(published));
  }

  /** The oldest first. */
  select(application: string, { device, afterNs, beforeNs }: Selection): StoredUplink[] {
    const { retentionMs, inclusiveBounds } = this.stack.options.storage;
    const nowMs = this.stack.clock.now();
    const keptFromNs = BigInt(Math.round(nowMs - retentionMs)) * 1_000_000n;
    const isBefore = (a: bigint, b: bigint): boolean => (inclusiveBounds ? a <= b : a < b);
    const isWanted = (each: StoredUplink): boolean =>
      each.device === (device ?? each.device) &&
      each.visibleAtMs <= nowMs &&
      each.atNs >= keptFromNs &&
      (afterNs === undefined || isBefore(afterNs, each.atNs)) &&
      (beforeNs === undefined || isBefore(each.atNs, beforeNs));
    return (this.byApplication.get(application) ?? [])
      .filter(isWanted)
      .sort((a, b) => Number(a.atNs - b.atNs));
  }

  private store({ application: id, device, type, message }: Published): void {
    const application = this.registry.application(id);
    if (type !== 'uplink_message' || !hasStorage(this.stack, application)) return;
    const own = application.devices.get(device)?.packages ?? [];
    const defaults = [...application.associations.values()].map(({ package_name }) => package_name);
    const copies = [...defaults, ...own].filter((name) => name === STORAGE_PACKAGE);
    const atNs = nanosecondsOf(message.received_at);
    if (copies.length === 0 || atNs === undefined) return;
    const all = this.byApplication.get(id) ?? [];
    this.byApplication.set(id, all);
    if (all.length >= MAX_STORED) all.splice(0, MAX_STORED / 10);
    const visibleAtMs = this.stack.clock.now() + this.stack.options.storage.batchDelayMs;
    const stored = { device, atNs, visibleAtMs, text: JSON.stringify(storedCopyOf(message)) };
    all.push(...copies.map(() => ({ ...stored, rowId: this.nextRowId() })));
  }

  private nextRowId(): number {
    const place = this.rows % ROWS_IN_A_BATCH;
    return this.rows++ + ROWS_IN_A_BATCH - 2 * place;
  }
}
