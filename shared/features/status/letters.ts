import { eachUntilFailure } from '../../helpers/concurrency';
import { take } from '../../helpers/take';
import { withoutSessionKey } from '../../systems/tts/message';
import type { DeadLetter } from '../retry/dead-letters';
import type { StatusParts } from './parts';
import { ReadCache } from './read-cache';
import type { DeadLetterDetail, DeadLetterPage, DeadLetterView, DealtWith } from './views';

export const MAX_COUNTED_DEAD_LETTERS = 1000;
const PAGE_SIZE = 10;
/** One request replays or discards at most this many, so that it ends in a few seconds. */
const MAX_DEALT_WITH = 200;
const WRITES_AT_ONCE = 16;
const MAX_TEXT_LENGTH = 64 * 1024;

function viewOf(letter: DeadLetter): DeadLetterView {
  const { id, kind, application, device, reason, attempts, arrivedAtMs, deadAtMs } = letter;
  return { id, kind, application, device, reason, attempts, arrivedAtMs, deadAtMs };
}

/** The dead letters, as the page shows them. */
export class Letters {
  private readonly owners: ReadCache<string[]>;

  constructor(private readonly parts: StatusParts) {
    this.owners = new ReadCache(parts.clock);
  }

  /** The application of each dead letter, as far as they are counted. */
  applications(): Promise<string[]> {
    return this.owners.get('', async () => {
      const letters = await take(this.parts.deadLetters.list(), MAX_COUNTED_DEAD_LETTERS);
      return letters.map(({ application }) => application);
    });
  }

  async page(from: string | undefined): Promise<DeadLetterPage> {
    const atMs = this.parts.clock.now();
    const letters = await take(this.parts.deadLetters.list(from, PAGE_SIZE + 1), PAGE_SIZE + 1);
    return { deadLetters: letters.slice(0, PAGE_SIZE).map(viewOf), next: letters[PAGE_SIZE]?.id, atMs };
  }

  async detail(id: string): Promise<DeadLetterDetail | undefined> {
    const letter = await this.parts.deadLetters.get(id);
    if (!letter) return undefined;
    const text = withoutSessionKey(letter.text ?? '');
    return { ...viewOf(letter), text: text.slice(0, MAX_TEXT_LENGTH), cut: text.length > MAX_TEXT_LENGTH };
  }

  async dealWith(verb: 'replay' | 'discard', id: string): Promise<boolean> {
    const found = await this.parts.deadLetters[verb](id);
    this.owners.clear();
    return found;
  }

  /** Takes only the dead letters of before `untilMs`. The operator has not seen a later one, or has just replayed it. */
  async dealWithAll(verb: 'replay' | 'discard', untilMs: number): Promise<DealtWith> {
    const ids: string[] = [];
    for await (const { id, deadAtMs } of this.parts.deadLetters.list()) {
      if (deadAtMs <= untilMs && ids.push(id) > MAX_DEALT_WITH) break;
    }
    let count = 0;
    await eachUntilFailure(ids.slice(0, MAX_DEALT_WITH), WRITES_AT_ONCE, async (id) => {
      if (await this.dealWith(verb, id)) count++;
    });
    return { count, more: ids.length > MAX_DEALT_WITH, untilMs };
  }
}
