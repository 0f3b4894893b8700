import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';

interface Props {
  name: string;
  aside: string;
  when: ComponentChildren;
  status: ComponentChildren;
  children: ComponentChildren;
  /** The details that cost a request. */
  whileOpen?: ComponentChildren;
}

/** One line of a list, which opens to show its details. */
export function Row({ name, aside, when, status, children, whileOpen }: Props): VNode {
  const [open, setOpen] = useState(false);
  return (
    <details onToggle={({ currentTarget }) => setOpen(currentTarget.open)}>
      <summary>
        <span class="name">
          <strong>{name}</strong>
          <span class="muted"> {aside}</span>
        </span>
        <span class="muted when">{when}</span>
        {status}
      </summary>
      <div class="detail">
        {children}
        {open && whileOpen}
      </div>
    </details>
  );
}
