import type { VNode } from 'preact';

/** The result of an action. The element is always there, so that a screen reader hears of a change. */
export function Notice({ text }: { text: string }): VNode {
  return (
    <p class="notice" role="status">
      {text || undefined}
    </p>
  );
}
