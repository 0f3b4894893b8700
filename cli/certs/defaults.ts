import type { KeyType } from './keys';

export const DEFAULT_DAYS = { root: 7300, intermediate: 3650, device: 730, server: 3650 };
export const DEFAULT_KEY_TYPE: KeyType = 'ec-p256';

export type Role = keyof typeof DEFAULT_DAYS;
