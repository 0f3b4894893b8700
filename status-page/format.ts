export const number = (value: number): string => value.toLocaleString('en');

export const capitalized = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);

/** A message may start with a device's id, whose spelling must stay. */
export function sentence(text: string): string {
  const started = text.replace(/^(the|to|it|set|check|run|wait|add|use|approve)[ ,]/, capitalized);
  return /[.!?]$/.test(text) ? started : `${started}.`;
}

export function age(seconds: number): string {
  if (seconds < 5) return 'just now';
  if (seconds < 60) return `${Math.floor(seconds)} s ago`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min ago`;
  if (seconds < 172_800) return `${Math.floor(seconds / 3600)} h ago`;
  return `${Math.floor(seconds / 86_400)} days ago`;
}
