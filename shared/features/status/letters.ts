import { take } from '../../helpers/take';
import type { Clock } from '../../helpers/time';
import type { DeadLetter, DeadLetters } from '../retry/dead-letters';
import { MAX_COUNTED_DEAD_LETTERS } from './activity';
import { Recent } from './recent';
import type { DeadLetterDetail, DeadLetterPage, DeadLetterView } from './views';

const PAGE_SIZE = 10;
const MAX_TEXT_LENGTH = 64 * 1024;

/** TTS puts the session key in messages when it leaves payload encryption to the application. */
export function withoutSessionKey(text: string): string {
  return text.replace(/("app_s_key"\s*:\s*)\{[^{}]*\}/g, '$1"***"');
}

function viewOf(letter: DeadLetter): DeadLetterView {
  const { id, kind, application, device, reason, attempts, arrivedAtMs, deadAtMs } = letter;
  return { id, kind, application, device, reason, attempts, arrivedAtMs, deadAtMs };
}

/** The dead letters, as the page shows them. */
export class Letters {
  private readonly owners: Recent<string[]>;

  constructor(private readonly parts: { deadLetters: DeadLetters; clock: Clock }) {
    this.owners = new Recent(parts.clock);
  }

  /** The application of each dead letter, as far as they are counted. */
  applications(): Promise<string[]> {
    return this.owners.get('', async () => {
      const letters = await take(this.parts.deadLetters.list(), MAX_COUNTED_DEAD_LETTERS);
      return letters.map(({ application }) => application);
    });
  }

  async page(from: string | undefined): Promise<DeadLetterPage> {
    const letters = await take(this.parts.deadLetters.list(from, PAGE_SIZE + 1), PAGE_SIZE + 1);
    return { deadLetters: letters.slice(0, PAGE_SIZE).map(viewOf), next: letters[PAGE_SIZE]?.id };
  }

  async detail(id: string): Promise<DeadLetterDetail | undefined> {
    const letter = await this.parts.deadLetters.get(id);
    if (!letter) return undefined;
    const text = withoutSessionKey(letter.text ?? '');
    return { ...viewOf(letter), text: text.slice(0, MAX_TEXT_LENGTH), cut: text.length > MAX_TEXT_LENGTH };
  }

  async replay(id: string): Promise<boolean> {
    const found = await this.parts.deadLetters.replay(id);
    this.owners.clear();
    return found;
  }
}
