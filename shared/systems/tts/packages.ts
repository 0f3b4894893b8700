import { memberOf } from '../../helpers/errors';
import type { Json } from '../../helpers/json';
import { applicationPath, devicePath, type TtsApi } from './api';

export const STORAGE_PACKAGE = 'storage-integration';

const RIGHT = 'RIGHT_APPLICATION_SETTINGS_PACKAGES';

export interface Association {
  port: number;
  name: unknown;
}

const associationsIn = (list: Json | undefined): Association[] =>
  (Array.isArray(list) ? list : []).map((each) => ({
    port: Number(memberOf(memberOf(each, 'ids'), 'f_port')),
    name: memberOf(each, 'package_name'),
  }));

/** The packages that all of the application's devices have, or those that `device` has of its own. */
export async function listAssociations(api: TtsApi, device?: string): Promise<Association[]> {
  const { id } = api.application;
  const scope = device === undefined ? applicationPath(id) : devicePath(id, device);
  const path = `/as${scope}/packages/associations?field_mask=package_name`;
  const { body } = await api.call({ host: 'cluster', path, right: RIGHT });
  return associationsIn(body.defaults ?? body.associations);
}

/** TTS answers 200 even for a package that it lacks. */
export async function associate(api: TtsApi, port: number, name: string): Promise<void> {
  await api.call({
    method: 'PUT',
    host: 'cluster',
    path: `/as${applicationPath(api.application.id)}/packages/associations/${port}`,
    body: { default: { package_name: name }, field_mask: { paths: ['package_name'] } },
    right: RIGHT,
  });
}
