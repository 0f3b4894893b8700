import { createContext, type VNode } from 'preact';
import { useContext } from 'preact/hooks';
import { age } from '../format';

/** Ages go by the server's clock, since the browser's may be wrong. */
export const ServerAheadMs = createContext(0);

export function Ago({ atMs }: { atMs: number | undefined }): VNode {
  const nowMs = Date.now() + useContext(ServerAheadMs);
  if (atMs === undefined) return <>never</>;
  const time = new Date(atMs);
  return (
    <time dateTime={time.toISOString()} title={time.toLocaleString()}>
      {age((nowMs - atMs) / 1000)}
    </time>
  );
}
