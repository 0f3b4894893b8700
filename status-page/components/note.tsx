import type { ComponentChildren, VNode } from 'preact';
import type { Tone } from './badge';

export function Note({ tone, children }: { tone: Tone; children: ComponentChildren }): VNode {
  return <p class={`note ${tone}`}>{children}</p>;
}
