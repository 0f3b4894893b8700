const PRIORITIES = ['LOWEST', 'LOW', 'BELOW_NORMAL', 'NORMAL', 'ABOVE_NORMAL', 'HIGH', 'HIGHEST'] as const;

export type Priority = (typeof PRIORITIES)[number];

export const outranks = (one: Priority, other: Priority): boolean =>
  PRIORITIES.indexOf(one) > PRIORITIES.indexOf(other);

/** `AboveNormal`, `ABOVE_NORMAL` or `4`, in any letter case. */
export function readPriority(text: string): Priority | undefined {
  const plain = (name: string): string => name.replace(/[\s_-]/g, '').toUpperCase();
  if (/^\s*\d\s*$/.test(text)) return PRIORITIES[Number(text)];
  return PRIORITIES.find((priority) => plain(priority) === plain(text));
}
