import { unchecked, type Verdict, warning } from './findings';

/** The deployment succeeds whether or not the address is confirmed, and nothing here can see that. */
export function checkAlertMail(address: string): Verdict {
  if (address === '')
    return warning(
      'alerts are mailed to nobody',
      'set alertEmail in infra/main.bicepparam, and deploy again',
    );
  return unchecked(
    `${address} gets no alert until it has confirmed the code that Azure mails to a new address, which lasts 30 minutes. ` +
      'The action group in the portal shows whether it has, and can resend the code',
  );
}
