import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import type { DeadLetterPage } from '../../shared/features/status/views';
import { call } from '../api';
import { Loaded } from '../components/loaded';
import { Panel } from '../components/panel';
import { useView } from '../use-view';
import { DeadLetterList } from './dead-letter-list';

export function DeadLettersPanel({ onReplay }: { onReplay: () => Promise<void> }): VNode {
  const [from, setFrom] = useState('');
  const [notice, setNotice] = useState('');
  const heading = useRef<HTMLHeadingElement>(null);
  const replaying = useRef(false);
  const answer = useView<DeadLetterPage>({ view: 'dead-letters', from });

  async function replay(id: string): Promise<void> {
    if (replaying.current) return;
    replaying.current = true;
    const { error } = await call('POST', { replay: id });
    setNotice(
      error ? `Not replayed: ${error}` : 'Put back in the retry queue. If it fails again, it returns here.',
    );
    // The button is about to go, and the keyboard would start again from the top.
    if (!error) heading.current?.focus({ preventScroll: true });
    await answer.reload();
    replaying.current = false;
    await onReplay();
  }

  return (
    <Panel id="dead-letters" title="Dead letters" headingRef={heading}>
      <p id="notice" role="status">
        {notice || undefined}
      </p>
      <Loaded answer={answer}>
        {(list) => (
          <DeadLetterList list={list} isNewest={!from} onPage={setFrom} onReplay={(id) => void replay(id)} />
        )}
      </Loaded>
    </Panel>
  );
}
