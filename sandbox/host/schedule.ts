import { Cron } from 'croner';

const MONTHS = 'january february march april may june july august september october november december';
const DAYS = 'sunday monday tuesday wednesday thursday friday saturday';
const FIELDS: [least: number, most: number, names?: string][] = [
  [0, 59],
  [0, 59],
  [0, 23],
  [1, 31],
  [1, 12, MONTHS],
  [0, 6, DAYS],
];

function valuesOf(item: string, [least, most, names = '']: (typeof FIELDS)[number]): number[] {
  const refusal = new Error(`'${item}' is not a valid crontab field expression.`);
  const numberOf = (text: string): number => {
    const named = names.split(' ').findIndex((name) => name.startsWith(text.toLowerCase()));
    const value = /^\d+$/.test(text) ? Number(text) : named + least;
    if (value < least || value > most) throw refusal;
    return value;
  };
  const [whole, first, last, step] = /^(?:\*|(\w+)(?:-(\w+))?)(?:\/(\d+))?$/.exec(item) ?? [];
  if (!whole) throw refusal;
  const ends = first
    ? [numberOf(first), last ? numberOf(last) : step ? most : numberOf(first)]
    : [least, most];
  const [from, every] = [Math.min(...ends), Number(step) || 1];
  return Array.from(
    { length: Math.floor((Math.max(...ends) - from) / every) + 1 },
    (_, at) => from + at * every,
  );
}

/** Throws for what NCRONTAB refuses, such as 7 for Sunday, or `L`. */
export function cronOf(schedule: string): Cron {
  const texts = schedule.trim().split(/ +/);
  if (texts.length === FIELDS.length - 1) texts.unshift('0');
  if (texts.length !== FIELDS.length) throw new Error(`'${schedule}' is not a valid cron expression.`);
  const lists = FIELDS.map((field, at) =>
    (texts[at] ?? '').split(',').flatMap((item) => valuesOf(item, field)),
  );
  // The day of the month and the day of the week must both match.
  return new Cron(lists.map((values) => values.join()).join(' '), { utcOffset: 0, domAndDow: true });
}
