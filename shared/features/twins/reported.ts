import type { JsonObject } from '../../helpers/json';
import type { DeviceLink } from '../../systems/azure/amqp/links';
import { patched, patchOf, type Placed } from './patch';

/** One twin's reported properties. Our copy tells which keys a new value has to remove. */
export class Reported {
  copy: JsonObject = {};

  constructor(private readonly link: () => DeviceLink | undefined) {}

  get reachable(): boolean {
    return this.link()?.up ?? false;
  }

  async write(places: Placed[]): Promise<void> {
    if (places.length === 0) return;
    const patch = patchOf(this.copy, places);
    await this.link()?.report(patch);
    this.copy = patched(this.copy, patch);
  }
}
