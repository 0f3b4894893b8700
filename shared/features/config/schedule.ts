// NCRONTAB, as the Functions host reads it. It disables a function whose schedule it refuses, and says so only in its own log.

interface Field {
  name: string;
  least: number;
  most: number;
  words?: string[];
}

const MONTHS = 'January February March April May June July August September October November December';
const DAY: Field = { name: 'day', least: 1, most: 31 };
const MONTH: Field = { name: 'month', least: 1, most: 12, words: MONTHS.split(' ') };
const FIELDS: Field[] = [
  { name: 'second', least: 0, most: 59 },
  { name: 'minute', least: 0, most: 59 },
  { name: 'hour', least: 0, most: 23 },
  DAY,
  MONTH,
  {
    name: 'day of the week',
    least: 0,
    most: 6,
    words: 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' '),
  },
];
const LONGEST_MONTHS = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/** A name may be cut short anywhere. `NaN` for what the field does not take. */
function valueOf(text: string, { least, most, words = [] }: Field): number {
  const index =
    text === '' ? -1 : words.findIndex((word) => word.toLowerCase().startsWith(text.toLowerCase()));
  const value = /^\d+$/.test(text) ? Number(text) : least + index;
  return value >= least && value <= most ? value : NaN;
}

function isValid(item: string, field: Field): boolean {
  const [range = '', ...steps] = item.split('/');
  const ends = range === '*' ? [] : range.split('-');
  return (
    /^(\d{1,9})?$/.test(steps.join('/')) &&
    !item.endsWith('/') &&
    ends.length <= 2 &&
    ends.every((end) => valueOf(end, field) >= 0)
  );
}

const fieldsOf = (schedule: string): string[] => schedule.trim().split(/\s+/);

/** Cron has no seconds, and takes 7 for Sunday too. */
export function ncrontabOf(schedule: string): string {
  const fields = fieldsOf(schedule);
  if (fields.length !== FIELDS.length - 1) return fields.join(' ');
  const weekdays = (fields.pop() ?? '')
    .split(',')
    .map((item) => item.replace(/^7$/, '0').replace(/^([0-6])-7$/, '$1-6,0'));
  return ['0', ...fields, weekdays.join()].join(' ');
}

/** Why a schedule would never run, or not as it is meant, if that is so. */
export function scheduleProblem(schedule: string): string | undefined {
  const lists = fieldsOf(ncrontabOf(schedule)).map((text) => text.split(','));
  if (lists.length !== FIELDS.length) return 'must have five or six fields, such as */5 * * * *';
  const [, , day = '', , weekday = '', sixth] = fieldsOf(schedule);
  if (sixth === undefined && !day.startsWith('*') && !weekday.startsWith('*'))
    return 'names both a day and a day of the week; cron runs on either, which the Functions host cannot do';
  for (const [at, field] of FIELDS.entries()) {
    const wrong = lists[at]?.find((item) => !isValid(item, field));
    if (wrong !== undefined)
      return `has "${wrong}" as the ${field.name}, which goes from ${field.least} to ${field.most}`;
  }
  const [days = [], months = []] = [DAY, MONTH].map((field) =>
    lists[FIELDS.indexOf(field)]?.map((item) => valueOf(item, field)),
  );
  const neverComes = days.every((day) =>
    months.every((month) => day > (LONGEST_MONTHS[month - 1] ?? Infinity)),
  );
  return neverComes ? 'names a day that no year has' : undefined;
}
