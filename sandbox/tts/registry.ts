import { randomBytes } from 'node:crypto';
import type { Clock } from '../clock';
import { invalid, TtsError } from './errors';
import type { Application, ApplicationSettings, Device, DeviceSettings, Session } from './model';
import { checkId, textOf } from './wire';

const MAX_ATTRIBUTES = 10;

function checkAttributes(attributes: Record<string, string> = {}): void {
  const pairs = Object.entries(attributes);
  if (pairs.length > MAX_ATTRIBUTES) throw invalid('attributes', `at most ${MAX_ATTRIBUTES} pairs`);
  for (const [key, value] of pairs) {
    checkId(key, 'attributes');
    textOf(value, 'attributes', 200);
  }
}

export function newSession(): Session {
  const random = randomBytes(18);
  const devAddr = `260B${random.toString('hex', 16).toUpperCase()}`;
  const macState = { recent_uplinks: [], recent_downlinks: [] };
  return {
    keyId: random.toString('base64', 0, 16),
    devAddr,
    pending: false,
    fCntUp: 0,
    fCntDown: 0,
    macState,
  };
}

/** Applications and their devices, under TTS's rules for ids and attributes. */
export class Registry {
  private readonly applications = new Map<string, Application>();
  private readonly sorted = new Map<Application, Device[]>();
  private devicesAdded = 0;

  constructor(private readonly clock: Clock) {}

  addApplication(id: string, settings: ApplicationSettings): void {
    checkId(id, 'application_id');
    checkAttributes(settings.attributes);
    if (this.applications.has(id)) throw new Error(`The application ${id} exists already.`);
    const createdAtMs = this.clock.now();
    this.applications.set(id, {
      ...settings,
      id,
      createdAtMs,
      devices: new Map(),
      records: new Map(),
      webhooks: new Map(),
      associations: new Map(),
    });
  }

  updateApplication(id: string, changes: ApplicationSettings): void {
    checkAttributes(changes.attributes);
    Object.assign(this.application(id), changes);
  }

  find(id: string): Application | undefined {
    return this.applications.get(id);
  }

  all(): Application[] {
    return [...this.applications.values()];
  }

  application(id: string): Application {
    const application = this.find(id);
    if (!application) throw new Error(`There is no application ${id}.`);
    return application;
  }

  addDevice(applicationId: string, id: string, settings: DeviceSettings): void {
    checkId(id, 'device_id');
    checkAttributes(settings.attributes);
    const application = this.application(applicationId);
    if (application.devices.has(id)) throw new Error(`The device ${id} exists already in ${applicationId}.`);
    const { devEui = `02AB${(++this.devicesAdded).toString(16).padStart(12, '0')}`, joined = true } =
      settings;
    const nowMs = this.clock.now();
    application.devices.set(id, {
      ...settings,
      devEui,
      application,
      id,
      createdAtMs: nowMs,
      updatedAtMs: nowMs,
      session: joined ? newSession() : undefined,
      queue: [],
    });
    this.sorted.delete(application);
  }

  updateDevice(applicationId: string, id: string, changes: DeviceSettings): void {
    checkAttributes(changes.attributes);
    const device = Object.assign(this.device(applicationId, id), changes, { updatedAtMs: this.clock.now() });
    if (changes.joined === false)
      Object.assign(device, { session: undefined, queue: [], inFlight: undefined });
    if (changes.joined) device.session ??= newSession();
  }

  removeDevice(applicationId: string, id: string): void {
    this.updateDevice(applicationId, id, { joined: false });
    const application = this.application(applicationId);
    application.devices.delete(id);
    application.records.delete(id);
    this.sorted.delete(application);
  }

  device(applicationId: string, id: string): Device {
    const device = this.application(applicationId).devices.get(id);
    if (!device) throw new TtsError('end_device_not_found', { application_id: applicationId, device_id: id });
    return device;
  }

  /** The device as the Application Server knows it. */
  clusterDevice(applicationId: string, id: string): Device {
    const application = this.application(applicationId);
    const device = application.devices.get(id);
    const records = application.records.get(id);
    if (!device || device.onOtherCluster || (records && !(records.ns && records.as))) {
      throw new TtsError('device_not_found', { device_uid: `${applicationId}.${id}` });
    }
    return device;
  }

  devicesById(applicationId: string): readonly Device[] {
    const application = this.application(applicationId);
    const devices =
      this.sorted.get(application) ??
      [...application.devices.values()].sort((a, b) => (a.id < b.id ? -1 : 1));
    this.sorted.set(application, devices);
    return devices;
  }
}
