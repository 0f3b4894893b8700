const REFRESH_MS = 5000;

/** Loads now, after each pause, and when the tab comes back; never while it is hidden. Returns how to stop. */
export function poll(load: () => Promise<void>): () => void {
  let timer: number | undefined;
  let stopped = false;

  async function run(): Promise<void> {
    if (document.hidden) return;
    await load();
    clearTimeout(timer);
    if (!stopped) timer = window.setTimeout(start, REFRESH_MS);
  }

  function start(): void {
    clearTimeout(timer);
    void run();
  }

  document.addEventListener('visibilitychange', start);
  start();
  return () => {
    stopped = true;
    clearTimeout(timer);
    document.removeEventListener('visibilitychange', start);
  };
}
