import { grouped } from '../../../helpers/take';

export const byApplication = <T extends { application: string }>(items: Iterable<T>): Map<string, T[]> =>
  grouped(items, ({ application }) => application);
