import { declarationOf } from '../../shared/helpers/error-codes';
import { reasonOf } from '../../shared/helpers/errors';

/** `unchecked`: a right or a setting that is optional was lacking. `skipped`: a link before it failed. */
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

/** `verdicts`, or else that all is well. */
export const orOk = (verdicts: Verdict[], message: string): Verdict[] =>
  verdicts.length > 0 ? verdicts : [ok(message)];

const TRY_AGAIN = 'check the address and the network, and try again';

export function failureOf(error: unknown, fallback = TRY_AGAIN): Verdict {
  const { code, message } = reasonOf(error);
  return failed(message, declarationOf(code)?.doctorFix ?? fallback);
}

export type Check = () => Verdict | Verdict[] | Promise<Verdict | Verdict[]>;

/** Runs the checks of one application, or those that all share, and remembers which links are down. */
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
