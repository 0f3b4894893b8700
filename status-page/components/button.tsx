import type { ComponentChildren, VNode } from 'preact';

interface Props {
  onClick: () => void;
  disabled?: boolean;
  primary?: boolean;
  children: ComponentChildren;
}

/** A disabled button can still have the focus, so that the keyboard keeps its place. */
export function Button({ onClick, disabled, primary, children }: Props): VNode {
  return (
    <button
      class={primary ? 'primary' : undefined}
      aria-disabled={disabled || undefined}
      onClick={disabled ? undefined : onClick}
    >
      {children}
    </button>
  );
}
