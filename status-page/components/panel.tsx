import type { ComponentChildren, Ref, VNode } from 'preact';

interface Props {
  id: string;
  title: string;
  headingRef?: Ref<HTMLHeadingElement>;
  children: ComponentChildren;
}

export function Panel({ id, title, headingRef, children }: Props): VNode {
  return (
    <section class="card" id={id} aria-label={title}>
      <h2 tabIndex={-1} ref={headingRef}>
        {title}
      </h2>
      {children}
    </section>
  );
}
