import { ConnectorError } from '../../helpers/errors';

/** Values for the `{name}` placeholders of a template such as `lorawan/{application}/{device}/up`. */
export type TopicIds = Readonly<Record<string, string>>;

/** One level of a template: plain text in `before`, or one placeholder with text around it. */
interface Level {
  before: string;
  name: string | undefined;
  after: string;
}

const MAX_TOPIC_BYTES = 65_535;
const LEVEL = /^([^{}]*)(?:\{(\w+)\}([^{}]*))?$/;
/** Wildcards, and the characters that may make a broker close the connection. */
const FORBIDDEN = /[+#\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/u;
/** A percent sign is escaped only where it would read as an escape. */
const ESCAPED = /^\$|%(?=[\dA-F]{2})|[/+#\p{Cc}\p{Noncharacter_Code_Point}]/gu;

/** Ids are percent-escaped where they could change the topic, so each stays inside its level. */
export function fillTopic(template: string, ids: TopicIds): string {
  const topic = levelsOf(template).map((level) => {
    const text = fillLevel(level, ids);
    if (text === undefined) throw invalid(template, `has no value for {${level.name ?? ''}}`);
    return text;
  });
  return checkTopic(topic.join('/'));
}

/** Fills one placeholder and leaves the others, so that a fixed id may share a level with another. */
export function withId(template: string, name: string, id: string): string {
  const text = id.replace(ESCAPED, encodeURIComponent).replace(/[{}]/g, encodeURIComponent);
  return template.replaceAll(`{${name}}`, () => text);
}

/** The subscription filter: each level with a placeholder becomes `+`. */
export function topicFilter(template: string): string {
  return levelsOf(template)
    .map((level) => fillLevel(level, {}) ?? '+')
    .join('/');
}

/** The ids for which `fillTopic` gives exactly this topic, if there are any. No device has two topics. */
export function readTopic(template: string, topic: string): TopicIds | undefined {
  const levels = levelsOf(template);
  const texts = topic.split('/');
  const ids = Object.fromEntries(
    levels.flatMap(({ before, name, after }, index) => {
      const text = texts[index] ?? '';
      return name === undefined
        ? []
        : [[name, unescapeId(text.slice(before.length, text.length - after.length))]];
    }),
  ) as TopicIds;
  const fits =
    texts.length === levels.length && levels.every((level, index) => fillLevel(level, ids) === texts[index]);
  return fits ? ids : undefined;
}

/** For the filters that `topicFilter` gives, which never hold `#`. */
export function matchesFilter(filter: string, topic: string): boolean {
  const [wanted, levels] = [filter.split('/'), topic.split('/')];
  return (
    wanted.length === levels.length && wanted.every((level, at) => level === '+' || level === levels[at])
  );
}

/** Returns a topic that may be published to, and throws for any other. */
export function checkTopic(topic: string): string {
  if (topic === '' || Buffer.byteLength(topic) > MAX_TOPIC_BYTES) {
    throw invalid(topic, `must be 1 to ${MAX_TOPIC_BYTES} bytes long`);
  }
  if (FORBIDDEN.test(topic)) throw invalid(topic, 'may not hold +, # or an unprintable character');
  return topic;
}

export function quoteTopic(topic: string): string {
  return JSON.stringify(topic.slice(0, 200));
}

function levelsOf(template: string): Level[] {
  return checkTopic(template)
    .split('/')
    .map((text) => {
      const [whole, before = '', name, after = ''] = LEVEL.exec(text) ?? [];
      // With two ids in a level, "a-b" and "c" would share a topic with "a" and "b-c".
      if (whole === undefined)
        throw invalid(template, 'may hold one {name} in each level, and no other brace');
      return { before, name, after };
    });
}

function fillLevel({ before, name, after }: Level, ids: TopicIds): string | undefined {
  if (name === undefined) return before;
  const id = Object.hasOwn(ids, name) ? ids[name] : undefined;
  return id ? before + id.replace(ESCAPED, encodeURIComponent) + after : undefined;
}

function unescapeId(text: string): string {
  return text.replace(/(?:%[\dA-F]{2})+/g, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}

function invalid(topic: string, problem: string): ConnectorError {
  return new ConnectorError('mqtt_invalid_topic', `The MQTT topic ${quoteTopic(topic)} ${problem}.`);
}
