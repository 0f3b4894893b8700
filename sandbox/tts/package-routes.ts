import type { Route } from './api';
import { type Stack, timestamp } from './model';
import type { Registry } from './registry';
import { integerOf, membersOf, textOf, withoutZeros } from './wire';

const ASSOCIATIONS = '/as/applications/{application}/packages/associations';
const PACKAGES = [
  { name: 'lora-cloud-device-management-v1', default_f_port: 199 },
  { name: 'alcsync-v1', default_f_port: 202 },
];

/** Application packages, on a stack without the Storage Integration: it can be switched on, and does nothing. */
export function packageRoutes(stack: Stack, registry: Registry): Route[] {
  return [
    {
      name: 'listPackages',
      pattern: 'GET /as/applications/{application}/devices/{device}/packages',
      rights: ['SETTINGS_PACKAGES'],
      handle: () => ({ packages: PACKAGES }),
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
        const { associations } = registry.application(application);
        const fPort = integerOf(port, 'f_port', 255);
        const now = timestamp(stack.clock.now());
        const association = {
          ids: { application_ids: { application_id: application }, f_port: fPort },
          created_at: associations.get(fPort)?.created_at ?? now,
          updated_at: now,
          package_name: textOf(membersOf(body.default, 'default').package_name, 'package_name', 36),
        };
        associations.set(fPort, association);
        return association;
      },
    },
  ];
}
