import { declarationOf } from '../../shared/helpers/error-codes';
import { reasonOf } from '../../shared/helpers/errors';

/** `unchecked`: an optional right or setting is missing. `skipped`: a check that this one needs has failed. */
export type Status = 'ok' | 'warning' | 'failed' | 'unchecked' | 'skipped';

export interface Verdict {
  status: Status;
  message: string;
  fix?: string;
}

export interface Finding extends Verdict {
  application?: string;
  link: string;
}

export const ok = (message: string): Verdict => ({ status: 'ok', message });
export const warning = (message: string, fix: string): Verdict => ({ status: 'warning', message, fix });
export const failed = (message: string, fix: string): Verdict => ({ status: 'failed', message, fix });
export const unchecked = (message: string): Verdict => ({ status: 'unchecked', message });

/** Gives `verdicts`, or one `ok` with `message` if there are none. */
export const orOk = (verdicts: Verdict[], message: string): Verdict[] =>
  verdicts.length > 0 ? verdicts : [ok(message)];

const TRY_AGAIN = 'check the address and the network, and try again';

export function failureOf(error: unknown, fallback = TRY_AGAIN): Verdict {
  const { code, message } = reasonOf(error);
  return failed(message, declarationOf(code)?.doctorFix ?? fallback);
}

export type Check = () => Verdict | Verdict[] | Promise<Verdict | Verdict[]>;

/**
 * Runs the checks of one application, or the shared checks. A link is one step on a message's way, such as
 * the webhook; when its check fails, the checks that need it are skipped.
 */
export class Links {
  private readonly down = new Set<string>();

  constructor(
    private readonly report: (finding: Finding) => void,
    private readonly application?: string,
  ) {}

  async check(link: string, needs: string[], check: Check, fallbackFix?: string): Promise<void> {
    const lacking = needs.find((name) => this.down.has(name));
    let verdicts: Verdict[];
    try {
      verdicts = lacking
        ? [{ status: 'skipped', message: `it depends on ${lacking}` }]
        : [await check()].flat();
    } catch (error) {
      verdicts = [failureOf(error, fallbackFix)];
    }
    for (const verdict of verdicts) {
      if (verdict.status === 'failed' || verdict.status === 'skipped') this.down.add(link);
      this.report({ application: this.application, link, ...verdict });
    }
  }
}
