import { closest, distance } from 'fastest-levenshtein';

const MAX_WORD_LENGTH = 80;

export function didYouMean(word: string, known: string[]): string {
  if (known.length === 0 || word.length > MAX_WORD_LENGTH) return '';
  const plain = (text: string): string => text.toLowerCase().replace(/[-_ ]/g, '');
  const candidates = known.map(plain);
  const best = closest(plain(word), candidates);
  const near = distance(plain(word), best) <= Math.max(2, Math.floor(best.length / 3));
  return near ? `; did you mean "${known[candidates.indexOf(best)] ?? best}"?` : '';
}
