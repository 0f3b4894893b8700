import type { ComponentChildren, VNode } from 'preact';
import type { Answer } from '../api';
import { Note } from './note';

interface Props<T> {
  answer: Answer<T>;
  children: (data: T) => ComponentChildren;
}

/** The last data, under the reason why it could not be refreshed. */
export function Loaded<T>({ answer: { data, error }, children }: Props<T>): VNode {
  return (
    <>
      {error && <Note tone="error">Could not be read: {error}</Note>}
      {data !== undefined && children(data)}
      {data === undefined && !error && <p class="empty">Loading…</p>}
    </>
  );
}
