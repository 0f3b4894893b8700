import { text } from 'node:stream/consumers';
import type { ContainerClient } from '@azure/storage-blob';
import { lazy } from '../../helpers/lazy';
import { type Resource, unless } from './account';

/** Texts too large for a queue or a row. The record that names a blob carries the format version. */
export class Blobs {
  /** A missing container is refused while a large upload is still on its way, and that answer can get stuck. */
  private readonly created = lazy(() =>
    this.container((client, options) => client.createIfNotExists(options)),
  );

  constructor(private readonly container: Resource<ContainerClient>) {}

  async put(name: string, content: string): Promise<void> {
    await this.created();
    const bytes = Buffer.from(content);
    await this.container((client, options) => client.uploadBlockBlob(name, bytes, bytes.length, options));
  }

  get(name: string): Promise<string | undefined> {
    return this.container(async (client, options) => {
      const blob = await unless([404], client.getBlobClient(name).download(0, undefined, options));
      return blob?.readableStreamBody && text(blob.readableStreamBody);
    });
  }

  async delete(name: string): Promise<void> {
    await this.container((client, options) => unless([404], client.deleteBlob(name, options)));
  }
}
