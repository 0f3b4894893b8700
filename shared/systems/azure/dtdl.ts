// What DTDL v2 and IoT Central allow.

export const MAX_NAME_LENGTH = 64;
const MAX_MODEL_ID_LENGTH = 128;
const NAME = /^[a-zA-Z](?:\w*[a-zA-Z0-9])?$/;

/** IoT Central ignores telemetry with these names. */
export const IGNORED_NAMES = [
  'EventEnqueuedUtcTime',
  'EventProcessedUtcTime',
  'PartitionId',
  'EventHub',
  'User',
];

export const isDtdlName = (name: string): boolean => name.length <= MAX_NAME_LENGTH && NAME.test(name);

export function isDtmi(id: string): boolean {
  const path = /^dtmi:(.+);[1-9]\d{0,8}$/.exec(id)?.[1];
  return (
    id.length <= MAX_MODEL_ID_LENGTH && path !== undefined && path.split(':').every((each) => NAME.test(each))
  );
}

/** Later versions of DTDL also allow a minor version. */
export const isModelId = (id: string): boolean => isDtmi(id.replace(/(;\d+)\.[1-9]\d{0,5}$/, '$1'));
