import type { VNode } from 'preact';
import type { CommandView } from '../../shared/features/status/views';

export function Timeline({ steps }: { steps: CommandView['timeline'] }): VNode {
  return (
    <ol class="timeline">
      {steps.map(({ atMs, what, detail }) => (
        <li>
          <strong>{what}</strong>
          <span class="muted"> {new Date(atMs).toLocaleString()}</span>
          {detail && <div>{detail}</div>}
        </li>
      ))}
    </ol>
  );
}
