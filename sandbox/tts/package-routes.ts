import type { Route } from './api';
import { type Application, type Json, type Stack, timestamp } from './model';
import type { Registry } from './registry';
import { hasStorage, STORAGE_PACKAGE } from './stored-uplinks';
import { integerOf, membersOf, textOf, withoutZeros } from './wire';

const ASSOCIATIONS = '/as/applications/{application}/packages/associations';
const PACKAGES = [
  { name: 'lora-cloud-device-management-v1', default_f_port: 199 },
  { name: 'alcsync-v1', default_f_port: 202 },
];

export function associate(stack: Stack, { id, associations }: Application, port: number, name: string): Json {
  const now = timestamp(stack.clock.now());
  const association = {
    ids: { application_ids: { application_id: id }, f_port: port },
    created_at: associations.get(port)?.created_at ?? now,
    updated_at: now,
    package_name: name,
  };
  associations.set(port, association);
  return association;
}

/** Application packages. On a stack without the Storage Integration, it can be switched on and does nothing. */
export function packageRoutes(stack: Stack, registry: Registry): Route[] {
  return [
    {
      name: 'listPackages',
      pattern: 'GET /as/applications/{application}/devices/{device}/packages',
      rights: ['SETTINGS_PACKAGES'],
      handle({ application }) {
        const more = hasStorage(stack, registry.application(application)) ? [{ name: STORAGE_PACKAGE }] : [];
        return { packages: [...PACKAGES, ...more] };
      },
    },
    {
      name: 'listDeviceAssociations',
      pattern: 'GET /as/applications/{application}/devices/{device}/packages/associations',
      rights: ['SETTINGS_PACKAGES'],
      handle({ application, device }) {
        const { packages = [] } = registry.clusterDevice(application, device);
        return withoutZeros({ associations: packages.map((name) => ({ package_name: name })) });
      },
    },
    {
      name: 'listAssociations',
      pattern: `GET ${ASSOCIATIONS}`,
      rights: ['SETTINGS_PACKAGES'],
      handle({ application, response }) {
        const defaults = [...registry.application(application).associations.values()];
        response.setHeader('X-Total-Count', defaults.length);
        return withoutZeros({ defaults });
      },
    },
    {
      name: 'setAssociation',
      pattern: `PUT ${ASSOCIATIONS}/{port}`,
      rights: ['SETTINGS_PACKAGES'],
      handle({ application, port, body }) {
        const name = textOf(membersOf(body.default, 'default').package_name, 'package_name', 36);
        return associate(stack, registry.application(application), integerOf(port, 'f_port', 255), name);
      },
    },
  ];
}
