import type { VNode } from 'preact';

function indented(text: string): string {
  try {
    return JSON.stringify(JSON.parse(text), null, 2);
  } catch {
    return text;
  }
}

export function Json({ text, cut }: { text: string; cut?: boolean }): VNode {
  return <pre tabIndex={0}>{cut ? `${text}… (cut short)` : indented(text)}</pre>;
}
