import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';

const TYPING_MS = 150;

export interface Filter {
  search: string;
  unserved: boolean;
}

/** Tells `onChange` once the typing pauses. The key `/` goes to the search. */
export function DeviceFilters({ onChange }: { onChange: (filter: Filter) => void }): VNode {
  const search = useRef<HTMLInputElement>(null);
  const unserved = useRef<HTMLInputElement>(null);
  const typing = useRef<number | undefined>(undefined);

  function onInput(): void {
    const filter = { search: search.current?.value ?? '', unserved: unserved.current?.checked ?? false };
    clearTimeout(typing.current);
    typing.current = window.setTimeout(() => onChange(filter), TYPING_MS);
  }

  // Before the first paint, so that no early key press is missed.
  useLayoutEffect(() => {
    function onKey(event: KeyboardEvent): void {
      if (event.key !== '/' || event.target instanceof HTMLInputElement) return;
      event.preventDefault();
      search.current?.focus();
    }
    document.addEventListener('keydown', onKey);
    return () => document.removeEventListener('keydown', onKey);
  }, []);

  return (
    <div class="filters" onInput={onInput}>
      <input
        ref={search}
        id="search"
        type="search"
        maxLength={150}
        aria-label="Search devices"
        placeholder="Search by id, DevEUI, hub or model"
        autocomplete="off"
      />
      <label>
        <input ref={unserved} id="unserved" type="checkbox" />
        Not served
      </label>
    </div>
  );
}
