import { Name } from '@peculiar/x509';

export interface Subject {
  commonName: string;
  organization?: string;
  organizationalUnit?: string;
  locality?: string;
  state?: string;
  country?: string;
}

/** In the order of a distinguished name, with the upper bounds of RFC 5280. */
const FIELDS = [
  { member: 'country', type: 'C', maxLength: 2 },
  { member: 'state', type: 'ST', maxLength: 128 },
  { member: 'locality', type: 'L', maxLength: 128 },
  { member: 'organization', type: 'O', maxLength: 64 },
  { member: 'organizationalUnit', type: 'OU', maxLength: 64 },
  { member: 'commonName', type: 'CN', maxLength: 64 },
] as const;

export function distinguishedName(subject: Subject): Name {
  if (subject.country !== undefined && !/^[A-Z]{2}$/.test(subject.country)) {
    throw new Error(
      `The country must be two capital letters, such as NL, not ${JSON.stringify(subject.country)}.`,
    );
  }
  return new Name(
    FIELDS.flatMap(({ member, type, maxLength }) => {
      const value = subject[member];
      if (value === undefined) return [];
      if (!new RegExp(`^\\P{Cc}{1,${maxLength}}$`, 'u').test(value)) {
        throw new Error(
          `The subject's ${type} must be 1 to ${maxLength} printable characters, not ${JSON.stringify(value)}.`,
        );
      }
      // Given as a plain string, a value would be parsed for escapes and a leading "#".
      return [{ [type]: [type === 'C' ? { printableString: value } : { utf8String: value }] }];
    }),
  );
}
