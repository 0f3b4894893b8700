import { toConnectorError } from '../../helpers/errors';
import type { JsonObject } from '../../helpers/json';
import type { DeviceLink } from '../../systems/azure/amqp/links';
import { withoutArrays } from './fit';
import { patched, patchOf, type Placed } from './patch';

const flattened = (places: Placed[]): Placed[] => places.map(([path, value]) => [path, withoutArrays(value)]);

/** One twin's reported properties. Our copy tells which keys a new value has to remove. */
export class Reported {
  copy: JsonObject = {};
  private takesArrays = true;

  constructor(private readonly link: () => DeviceLink | undefined) {}

  get reachable(): boolean {
    return this.link()?.up ?? false;
  }

  /** Microsoft's pages disagree on whether a twin may hold arrays, so the hub's answer decides. */
  async write(places: Placed[]): Promise<void> {
    if (places.length === 0) return;
    if (!this.takesArrays) return this.patch(flattened(places));
    try {
      await this.patch(places);
    } catch (error) {
      const plain = flattened(places);
      if (toConnectorError(error).retryable || JSON.stringify(plain) === JSON.stringify(places)) throw error;
      await this.patch(plain);
      this.takesArrays = false;
    }
  }

  private async patch(places: Placed[]): Promise<void> {
    const patch = patchOf(this.copy, places);
    await this.link()?.report(patch);
    this.copy = patched(this.copy, patch);
  }
}
